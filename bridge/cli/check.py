from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, NamedTuple

import typer

from bridge.access.exposure import exposures
from bridge.access.identity import load_identity
from bridge.cli.output import say, show_table
from bridge.engine.forecast import Forecast, forecast
from bridge.line.settings import LineSettings
from bridge.mapping.bindings import Binding
from bridge.mapping.loader import load_mapping
from bridge.mapping.plan import CommandPlan, Plan, TagPlan
from bridge.model.typed import format_duration, format_number

_MOST_TAGS_NAMED = 8


class Entry(NamedTuple):
    binding: Binding
    name: str
    access: str
    source: str
    units: str = ""


def check(mapping: Annotated[Path, typer.Argument(help="The mapping file.")]) -> None:
    """Validate a mapping, and print its register map and each line's predicted load. Opens no port."""
    plan = load_mapping(mapping)
    if plan.opcua is not None and plan.opcua.certificate and plan.opcua.private_key:
        load_identity(plan.opcua.certificate, plan.opcua.private_key)
    if rows := _register_rows(plan):
        show_table(("unit", "address", "ref", "type", "access", "name", "point", "units"), rows)
        say()
    for line in plan.lines.values():
        say(_describe_load(line, forecast(line, plan.devices_on(line.name))))
    for warning in _warnings(plan, has_bindings=bool(rows)):
        say(f"warning: {warning}")
    tags = sum(not tag.name.startswith("_") for tag in plan.tags())
    counts = (_count(len(plan.devices), "device"), _count(tags, "tag"), _count(len(list(plan.commands())), "command"))
    say(f"{mapping} is valid: {', '.join(counts)}")


def _register_rows(plan: Plan) -> list[tuple[str, ...]]:
    entries = []
    for device in plan.devices.values():
        entries += [(device.unit, entry) for tag in device.tags for entry in _tag_entries(tag)]
        entries += [(device.unit, entry) for command in device.commands for entry in _command_entries(command)]
        bits = [bit for alarm in device.alarms() for bit in alarm.bindings]
        entries += [(device.unit, Entry(binding, name, "read", "(alarm)")) for name, binding in bits]
    entries.sort(key=lambda pair: (pair[0], pair[1].binding.place.table.value, pair[1].binding.place.address))
    return [
        (str(unit), _span(binding), binding.place.ref, _form(binding), access, name, source, units)
        for unit, (binding, name, access, source, units) in entries
    ]


def _tag_entries(tag: TagPlan) -> Iterator[Entry]:
    for binding in tag.bindings:
        access = "read, write" if tag.writable and binding.place.table.is_writable else "read"
        yield Entry(binding, tag.id, access, tag.point_name, tag.type.unit)
        if binding.quality is not None:
            yield Entry(Binding.plain(binding.quality), tag.id, "read", "(its quality)")


def _command_entries(command: CommandPlan) -> Iterator[Entry]:
    if (bindings := command.modbus) is None:
        return
    yield Entry(Binding.plain(bindings.trigger), command.id, "trigger", command.spec.name)
    if bindings.state is not None:
        yield Entry(Binding.plain(bindings.state), command.id, "read", "(its state)")
    units = {parameter.name: parameter.type.unit for parameter in (*command.open_args, *command.results)}
    for name, binding in bindings.args.items():
        yield Entry(binding, command.id, "read, write", f"(argument {name})", units[name])
    for name, binding in bindings.results.items():
        yield Entry(binding, command.id, "read", f"(result {name})", units[name])


def _span(binding: Binding) -> str:
    if binding.bit is not None:
        return f"{binding.place}.{binding.bit}"
    return str(binding.place) + (f"-{binding.place.address + binding.size - 1}" if binding.size > 1 else "")


def _form(binding: Binding) -> str:
    length = f"[{binding.length}]" if binding.length else ""
    order = f" {binding.order}" if binding.order != "ABCD" and binding.type != "bit" else ""
    return binding.type + length + order + (f" x{format_number(binding.factor)}" if binding.factor != 1 else "")


def _describe_load(line: LineSettings, predicted: Forecast | None) -> str:
    heading = f"line {line.name} ({line.port}, {line.framing})"
    if predicted is None:
        return f"{heading}: its load cannot be predicted, because the driver has no simulator"
    load, shortest_period, continuous_period = predicted.capacity
    text = f"{heading}: {_count(len(predicted.requests), 'request')}, predicted load {load:.0%}"
    if continuous_period:
        text += f"; continuous tags take the rest, about every {format_duration(continuous_period)}"
    if shortest_period:
        too_fast = [request for request in predicted.requests if 0 < request.demand.period < shortest_period]
        too_fast.sort(key=lambda request: -round(request.demand.cost / request.demand.period, 6))
        names = [tag.id for request in too_fast for tag in request.tags if tag.poll and tag.poll < shortest_period]
        more = f" and {len(names) - _MOST_TAGS_NAMED} more" if len(names) > _MOST_TAGS_NAMED else ""
        text += (
            f"\nwarning: line {line.name} cannot keep up, and will read its fastest tags about every "
            f"{format_duration(shortest_period)}; raise the baud rate, or slow down "
            f"{', '.join(names[:_MOST_TAGS_NAMED])}{more}"
        )
    return text


def _warnings(plan: Plan, *, has_bindings: bool) -> Iterator[str]:
    yield from exposures(plan)
    if plan.modbus is None and plan.opcua is None:
        yield "no server is on; add `modbus:` or `opcua:`"
    elif plan.modbus is None and has_bindings:
        yield "there are Modbus addresses, but the Modbus server is off; add `modbus:`"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
