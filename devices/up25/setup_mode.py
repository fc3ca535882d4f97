"""SETUP mode: whole bytes at 9600 8N1, each change answered by ACK or NACK.

Its letters move outputs in RUN mode. So nothing but `L` is sent until `L` has brought nine bytes, which in RUN
mode it cannot: there it waits for a message's number.
"""

from collections.abc import Mapping
from typing import NamedTuple

from bridge.driver import Arguments, Conversation, Exchange, Parsed
from bridge.model import Refused, Silence, Value, WrongState
from devices.up25.protocol import ACK, BAUDS, NACK, NAMES

BAUD = 9600
# The manual gives no time for writing the EEPROM.
SAVING_TIME = 1.0


class Setting(NamedTuple):
    name: str
    command: bytes
    meanings: Mapping[int, int | str]
    """Each valid code, with what people call it."""
    description: str

    def code_of(self, value: Value) -> int:
        return next(code for code, meaning in self.meanings.items() if meaning == value)


def _port(port: int) -> Setting:
    any_byte = {code: code for code in range(256)}
    return Setting(f"p{port}", b"P" + bytes([port]), any_byte, f"Directions of port {port}; a 1 is an output")


SETTINGS = (
    Setting("eeprom", b"E", {1: "24c02", 2: "24c04", 4: "24c16"}, "The EEPROM that is fitted"),
    Setting("baud", b"B", dict(enumerate(BAUDS)), "The rate in RUN mode"),
    Setting("protocol", b"C", {0: "point_to_point", 1: "master_slave"}, "How it talks in RUN mode"),
    Setting("name", b"N", {name: name for name in NAMES}, "Its address as a slave"),
    *(_port(port) for port in range(3)),
    Setting("int0", b"I", {0: "input", 1: "output", 2: "counter"}, "What pin INT0 is"),
    Setting("converters", b"F", {code: code for code in range(8)}, "The sum of 1 A/D, 2 D/A and 4 LED driver"),
)
"""In the order in which `L` lists them."""


def find_settings(received: bytes) -> Parsed[bytes] | None:
    """A late ACK or NACK is skipped. Neither is an EEPROM's code, with which the list begins."""
    start = len(received) - len(received.lstrip(ACK + NACK))
    end = start + len(SETTINGS)
    return Parsed(received[start:end], start, end) if len(received) >= end else None


def find_verdict(received: bytes) -> Parsed[bool] | None:
    """True for ACK. Late lists are skipped whole, since a port's directions may be 6 or 21."""
    for start in range(0, len(received), len(SETTINGS)):
        if (verdict := received[start : start + 1]) in (ACK, NACK):
            return Parsed(verdict == ACK, start, start + 1)
    return None


def list_settings() -> Conversation[bytes]:
    try:
        return (yield from Exchange(b"L", find_settings, reply_size=len(SETTINGS), harmless=True, like_fence=True))
    except Silence:
        raise Silence("no unit in SETUP mode answers; fit jumper J5, then switch the unit off and on") from None


def show() -> Conversation[dict[str, Value]]:
    return _described((yield from list_settings()))


def change(args: Arguments, converter_command: int) -> Conversation[dict[str, Value]]:
    expected = bytearray((yield from list_settings()))
    for place, setting in enumerate(SETTINGS):
        if setting.name in args:
            expected[place] = setting.code_of(args[setting.name])
            command = bytes([converter_command]) if setting.name == "converters" else setting.command
            if not (yield from Exchange(command + bytes([expected[place]]), find_verdict, reply_size=1)):
                raise Refused(f"the unit refuses {setting.name} {args[setting.name]}; setup_show lists what it has")
    codes = yield from list_settings()
    if wrong := [setting.name for setting, want, have in zip(SETTINGS, expected, codes, strict=True) if want != have]:
        raise Refused(f"the unit lists another {', '.join(wrong)} than it should; set that again before setup_save")
    return _described(codes)


def save() -> Conversation[dict[str, Value]]:
    codes = yield from list_settings()
    described = _described(codes)
    invalid = [setting.name for setting, code in zip(SETTINGS, codes, strict=True) if code not in setting.meanings]
    if invalid and (invalid != ["name"] or described["protocol"] == "master_slave"):
        raise WrongState(f"the unit would not start with its {', '.join(invalid)}; set that with setup_change first")
    if not (yield from Exchange(b"S", find_verdict, reply_size=1, extra_time=SAVING_TIME)):
        raise Refused("the unit could not write its EEPROM; check the chip and the `eeprom` setting, and start again")
    return described


def _described(codes: bytes) -> dict[str, Value]:
    """As text, because a blank EEPROM may hold any code."""
    return {
        setting.name: str(setting.meanings.get(code, f"invalid ({code})"))
        for setting, code in zip(SETTINGS, codes, strict=True)
    }
