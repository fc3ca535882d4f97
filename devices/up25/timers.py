"""The commands that leave an output to the unit's own timer."""

from typing import NamedTuple

from bridge.driver import Arguments
from bridge.model import OutOfRange
from bridge.model.typed import format_duration
from devices.up25 import protocol
from devices.up25.protocol import TICK, Pin

TIMED_COMMANDS = ("timed_set", "timed_clear", "square_wave", "timed_square_wave")
# A time that has been through a float32 register is still a whole number of steps.
_TOLERANCE = 1e-3


class Timer(NamedTuple):
    pin: Pin
    command: bytes
    lasts: float | None
    """Seconds after which it has surely ended. None if it never does."""
    final_level: bool = False


def plan_timer(name: str, args: Arguments) -> Timer:
    pin = Pin(args["port"], args["bit"])
    if pin.port == protocol.INT0_PORT and pin != protocol.INT0:
        raise OutOfRange("port 3 has only INT0; give bit 0")
    if name in ("timed_set", "timed_clear"):
        ticks, level = _steps(args, "duration", TICK), name == "timed_set"
        return Timer(pin, protocol.pulse(pin, level, ticks), _at_most(ticks), final_level=not level)
    half_period = _steps(args, "period", 2 * TICK)
    if name == "square_wave":
        return Timer(pin, protocol.square_wave(pin, half_period), None)
    command = protocol.timed_square_wave(pin, half_period, args["changes"])
    return Timer(pin, command, _at_most(half_period * args["changes"]))


def _steps(args: Arguments, name: str, step: float) -> int:
    steps: float = args[name] / step
    if abs(steps - round(steps)) > _TOLERANCE:
        raise OutOfRange(f"the unit cannot time this {name}; give a multiple of {format_duration(step)}")
    return round(steps)


def _at_most(ticks: int) -> float:
    """With room for the tick that was under way, and for the unit's clock."""
    return (ticks * 1.01 + 2) * TICK
