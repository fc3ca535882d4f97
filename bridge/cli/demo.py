import asyncio
import re
from dataclasses import replace
from typing import Annotated

import typer

from bridge.cli.logs import Level, LevelOption, start_logging
from bridge.cli.output import say
from bridge.cli.service import Addresses, Service
from bridge.cli.shipped import shipped_mapping
from bridge.mapping.fields import parse_endpoint
from bridge.mapping.loader import load_mapping
from bridge.mapping.plan import Endpoint, Plan
from bridge.model import BadSetting, CannotStart, WrongType

_TRY = "# try: "
"""Marks the lines of the demo's mapping that are printed as things to try."""


def demo(
    modbus: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Serve Modbus here instead.")] = None,
    opcua: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Serve OPC UA here instead.")] = None,
    log_level: LevelOption = Level.INFO,
) -> None:
    """Serve a small simulated plant, and print what to try."""
    start_logging(log_level)

    def load() -> Plan:
        plan = load_mapping(shipped_mapping("demo"))
        assert plan.modbus is not None
        assert plan.opcua is not None
        return replace(
            plan,
            modbus=replace(plan.modbus, listen=_endpoint("--modbus", modbus) or plan.modbus.listen),
            opcua=replace(plan.opcua, listen=_endpoint("--opcua", opcua) or plan.opcua.listen),
        )

    try:
        asyncio.run(Service(load, simulate=True).run(_welcome))
    except CannotStart as error:
        raise CannotStart(re.sub(r"(\w+)\.listen", r"the address with --\1 HOST:PORT", str(error))) from None


def _endpoint(flag: str, typed: str | None) -> Endpoint | None:
    try:
        return None if typed is None else parse_endpoint(typed)
    except WrongType as error:
        raise BadSetting(f"{flag}: {error}") from None


def _welcome(addresses: Addresses) -> None:
    mapping = shipped_mapping("demo")
    modbus, opcua = (_reachable(addresses[server]) for server in ("modbus", "opcua"))
    say("\nThe demo is running. Every device in it is simulated. Ctrl-C stops it.\n")
    say(f"  Modbus TCP  {modbus}\n  OPC UA      opc.tcp://{opcua}\n  Mapping     {mapping}\n")
    say("Try, in another terminal:\n")
    for line in mapping.read_text(encoding="utf-8").splitlines():
        if line.startswith(_TRY):
            say("  " + line.removeprefix(_TRY).replace("5020", str(modbus.port)).replace("127.0.0.1", modbus.host))
    say()


def _reachable(address: Endpoint) -> Endpoint:
    return address._replace(host="127.0.0.1") if address.host in ("0.0.0.0", "::") else address
