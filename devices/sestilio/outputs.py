"""Digital outputs and DACs. Most cannot be read back, so every request that changes one is accounted for here."""

from collections.abc import Mapping
from typing import Any

from bridge.driver import Arguments, Conversation, Driver, Point
from bridge.model import Value, WrongState
from devices.sestilio import operations as op
from devices.sestilio.activity import DACS, POWERS, TIMER, Activity
from devices.sestilio.link import Link
from devices.sestilio.operations import Operation
from devices.sestilio.pids import Pids
from devices.sestilio.points import ALL_POWER
from devices.sestilio.timer import Timer
from devices.sestilio.units import dac_code, dac_volts, pulse_length, ticks

# The board's oscillator may be a little slow, which adds up over a pulse of a minute.
PULSE_TIME_MARGIN = 1.03
_DIRECTION_IN_REGISTER = {op.K_DIRECTION: "PA_dir", op.K_DIRECTION + 1: "PB_dir"}


class Outputs:
    def __init__(self, driver: Driver, link: Link, activity: Activity, timer: Timer, pids: Pids) -> None:
        self._driver = driver
        self._link = link
        self._activity = activity
        self._timer = timer
        self._pids = pids
        self._taken_over: set[str] = set()

    def write_port(self, point: Point, value: int) -> Conversation[None]:
        return self._link.tell(op.WRITE_PORT, point.spec.code.port, value)

    def write_direction(self, point: Point, value: int) -> Conversation[None]:
        return self._set({point.name: value}, op.SET_DIRECTION, point.spec.code.port, value)

    def write_register(self, point: Point, value: int) -> Conversation[None]:
        direction = _DIRECTION_IN_REGISTER.get(point.number)
        return self._set({direction: None} if direction else {}, op.WRITE_K_REGISTER, point.number, value)

    def write_opto(self, point: Point, value: int) -> Conversation[None]:
        return self._set({point.name: value}, op.WRITE_OPTO, value)

    def write_power(self, point: Point, value: bool) -> Conversation[None]:
        yield from self._free_power(point.number, take_over=point.arg("take_over"))
        yield from self._set(self._powers({point.name: value}), op.WRITE_POWER, point.number, value)

    def write_all_power(self, point: Point, value: int) -> Conversation[None]:
        for output in range(len(POWERS)):
            yield from self._free_power(output, take_over=point.arg("take_over"))
        states = {name: bool(value >> output & 1) for output, name in enumerate(POWERS)}
        yield from self._set(self._powers(states), op.WRITE_PORT, op.POWER_PORT, value)

    def write_dac(self, point: Point, volts: float) -> Conversation[None]:
        code = dac_code(volts)
        yield from self._free_dac(point.name, earlier_pid=point.arg("take_over_pid"))
        yield from self._set({point.name: dac_volts(code)}, op.WRITE_DAC, point.number, code)

    def set_dacs(self, args: Arguments) -> Conversation[None]:
        codes = {dac: dac_code(args[f"volts{number}"]) for number, dac in enumerate(DACS)}
        for dac in DACS:
            yield from self._free_dac(dac)
        yield from self._set({dac: dac_volts(code) for dac, code in codes.items()}, op.WRITE_DACS, *codes.values())

    def pulse_port(self, args: Arguments) -> Conversation[None]:
        return self._pulse({}, op.PULSE_PORT, op.PORTS.index(args["port"]), args)

    def pulse_power(self, args: Arguments) -> Conversation[None]:
        name = POWERS[args["output"]]
        self._activity.require_no_pid(name)
        if name in self._activity.modulated:
            raise WrongState(f"PWM is running on {name}; call pwm_stop first")
        # The manual's table and its example disagree on which of the two levels is left standing.
        left = args["final"] if args["final"] == args["initial"] else None
        yield from self._pulse(self._powers({name: left}), op.PULSE_POWER, args["output"], args)

    def pwm(self, args: Arguments) -> Conversation[None]:
        name = POWERS[args["output"]]
        self._activity.require_no_pid(name)
        self._activity.modulated.add(name)
        yield from self._set(self._powers({name: None}), op.PWM, args["output"], 1, *self.pwm_ticks(args))

    def pwm_stop(self, args: Arguments) -> Conversation[None]:
        self._activity.require_no_pid(POWERS[args["output"]])
        yield from self._end_pwm(args["output"])

    def pwm_ticks(self, args: Arguments) -> list[int]:
        return [ticks(name, args[name], self._link.dialect.pwm_unit, 255) for name in ("on_time", "off_time")]

    # A write ends whatever drives its output. Otherwise it would be undone at once, and so would a `safe` value.

    def _free_power(self, output: int, *, take_over: bool) -> Conversation[None]:
        name = POWERS[output]
        is_suspect = take_over and name not in self._taken_over
        yield from self._end_pid(name, suspect=output if is_suspect else None)
        if is_suspect or name in self._activity.modulated:
            yield from self._end_pwm(output)
        if take_over:
            self._taken_over.add(name)

    def _free_dac(self, name: str, earlier_pid: int | None = None) -> Conversation[None]:
        if waveform := self._activity.holders.get(name):
            self._activity.cancel(waveform)
        if name in self._activity.generating:
            yield from self._timer.reset()
        yield from self._end_pid(name, suspect=None if name in self._taken_over else earlier_pid)
        if earlier_pid is not None:
            self._taken_over.add(name)

    def _end_pid(self, output: str, suspect: int | None) -> Conversation[None]:
        """`suspect` may have been left driving the output by an earlier run of the bridge."""
        if suspect is not None and suspect not in self._activity.loops:
            yield from self._pids.switch_off(suspect)
        if (pid := self._activity.pid_driving(output)) is not None:
            yield from self._pids.switch_off(pid)

    def _end_pwm(self, output: int) -> Conversation[None]:
        yield from self._set(self._powers({POWERS[output]: None}), op.PWM, output, 0, 0, 0)
        self._activity.modulated.discard(POWERS[output])

    def _pulse(
        self, outputs: Mapping[str, Value | None], operation: Operation, target: int, args: Arguments
    ) -> Conversation[None]:
        values = target, args["initial"], args["final"], *pulse_length(args["duration"])
        with self._activity.holding("a pulse", TIMER) as claim:
            yield from self._timer.require_idle()
            pulse = self._timer.start(operation, *values, extra_time=args["duration"] * PULSE_TIME_MARGIN)
            yield from self._driver.setting(outputs, pulse)
            self._timer.ended(claim)

    def _set(self, outputs: Mapping[str, Value | None], operation: Operation, *values: int) -> Conversation[None]:
        return self._driver.setting(outputs, self._link.tell(operation, *values))

    def _powers(self, changes: Mapping[str, bool | None]) -> dict[str, Value | None]:
        """`changes`, and what they make of the point that holds all four."""
        states: list[Any] = [changes.get(name, self._driver.outputs.get(name)) for name in POWERS]
        word = None if None in states else sum(state << output for output, state in enumerate(states))
        return {**changes, ALL_POWER.name(): word}
