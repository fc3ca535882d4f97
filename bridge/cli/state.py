"""Where `user`, `cert` and `history` find their files."""

from pathlib import Path
from typing import Annotated

import typer

from bridge.mapping.loader import load_mapping
from bridge.mapping.plan import OpcUaPlan

StateArgument = Annotated[Path, typer.Argument(metavar="MAPPING", help="The mapping file, or its state_dir itself.")]


def find_state(mapping: Path) -> tuple[Path, OpcUaPlan | None]:
    """The folder, and the OPC UA settings if a mapping gave any."""
    if mapping.is_dir():
        return mapping, None
    plan = load_mapping(mapping)
    assert plan.state_dir is not None
    return plan.state_dir, plan.opcua


def state_dir_of(mapping: Path) -> Path:
    return find_state(mapping)[0]
