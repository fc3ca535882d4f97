"""The `fieldbridge` command. Exit status 0, 1 for a failure at run time, 2 for bad input."""

import sys
from importlib.metadata import version
from typing import Annotated

import typer

from bridge.cli import check, demo, points, run, schema
from bridge.cli.output import complain
from bridge.mapping.problems import MappingError
from bridge.model import BadSetting, BridgeError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for subcommand in (demo.demo, run.run, check.check, points.points, schema.schema):
    app.command()(subcommand)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"fieldbridge {version('fieldbridge')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Serve serial devices over Modbus TCP and OPC UA."""


def main() -> None:
    try:
        app(prog_name="fieldbridge")
    except BridgeError as error:
        complain(str(error))
        sys.exit(2 if isinstance(error, MappingError | BadSetting) else 1)
