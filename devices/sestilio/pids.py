"""The four PID controllers. One request carries a PID's whole set-up, and none reads it back."""

from bridge.driver import Arguments, Conversation, Driver, Point
from bridge.model import BadSetting, OutOfRange, Refused, WrongState
from bridge.model.values import round_half_away
from devices.sestilio import operations as op
from devices.sestilio.activity import DACS, POWERS, Activity, Loop
from devices.sestilio.converters import Converters
from devices.sestilio.link import Link
from devices.sestilio.points import ALL_POWER, PID_TARGET
from devices.sestilio.units import PID_TICK, channel_mask, fraction, locate, ticks

HIGHEST_TARGET, HIGHEST_PWM = 999_999, 255
_COUNTS_PER_UNIT = {"raw": 1, "volts": 1000, "kelvin": 1000}
_SET_UP = ("output", "channels", "unit")


class Pids:
    def __init__(self, driver: Driver, link: Link, activity: Activity, converters: Converters) -> None:
        self._setting = driver.setting
        self._link = link
        self._activity = activity
        self._converters = converters
        # A target alone must not start a PID whose start or stop is in doubt.
        self._surely_running: set[int] = set()
        self._started_on_this_connection: set[int] = set()

    def start(self, args: Arguments) -> Conversation[None]:
        pid = args["pid"]
        self._surely_running.discard(pid)
        yield from self._run(pid, _loop(pid, args), args["target"], args)
        self._surely_running.add(pid)

    def stop(self, args: Arguments) -> Conversation[None]:
        return self.switch_off(args["pid"])

    def set_constants(self, args: Arguments) -> Conversation[None]:
        return self._set_constants(args["pid"], args)

    def set_period(self, args: Arguments) -> Conversation[None]:
        return self._link.tell(op.PID_PERIOD, period_ticks(args))

    def write_target(self, point: Point, target: float) -> Conversation[None]:
        pid, args = point.number, dict(point.args)
        if (loop := self._loop_for(point)) is None:
            raise WrongState(
                f"the board takes a target only with the rest of the set-up, and that of PID {pid} is not known; "
                "call pid_start first, or give the tag the args output, channels and unit"
            )
        yield from self._run(pid, loop, target, args)
        self._surely_running.add(pid)

    def check_target(self, point: Point, target: float) -> None:
        if loop := self._loop_for(point):
            _target_counts(target, loop.unit)

    def switch_off(self, pid: int) -> Conversation[None]:
        self._surely_running.discard(pid)
        off = self._link.tell(op.PID, pid, op.PID_OUTPUTS.index("off"), 0, 0, 0, 0, 0)
        yield from self._setting({PID_TARGET.name(pid): None}, off)
        self._activity.loops.pop(pid, None)

    def _loop_for(self, point: Point) -> Loop | None:
        if point.arg("output") is not None:
            return _loop(point.number, dict(point.args))
        return self._activity.loops[point.number] if point.number in self._surely_running else None

    def _run(self, pid: int, loop: Loop, target: float, constants: Arguments) -> Conversation[None]:
        activity, counts = self._activity, _target_counts(target, loop.unit)
        activity.require_free(loop.output)
        if activity.pid_driving(loop.output) != pid:
            activity.require_no_pid(loop.output)
        earlier = activity.loops.get(pid) if pid in self._started_on_this_connection else None
        if earlier is None or earlier.channels != loop.channels:
            for converter in sorted({locate(channel)[0] for channel in loop.channels}):
                yield from self._converters.set_unity_gain(converter)
        yield from self._set_constants(pid, constants)

        mode = op.PID_OUTPUTS.index(loop.output if loop.output in DACS else "pwm")
        unit = op.PID_UNITS.index(loop.unit)
        request = self._link.tell(
            op.PID, pid, mode, channel_mask(loop.channels), unit, counts, loop.minimum, loop.maximum
        )
        outputs = {PID_TARGET.name(pid): counts / _COUNTS_PER_UNIT[loop.unit], loop.output: None}
        if loop.output in POWERS:
            outputs[ALL_POWER.name()] = None
            activity.modulated.add(loop.output)  # the PWM may outlast the PID
        before = dict(activity.loops)
        activity.loops[pid] = loop
        self._started_on_this_connection.add(pid)
        try:
            yield from self._setting(outputs, request)
        except Refused:
            activity.loops = before
            raise

    def _set_constants(self, pid: int, args: Arguments) -> Conversation[None]:
        for constant, terms in _constants(args).items():
            yield from self._link.tell(op.PID_CONSTANT, pid, constant, *terms)


def check_start(args: Arguments) -> None:
    _target_counts(args["target"], _loop(args["pid"], args).unit)
    _constants(args)


def check_constants(args: Arguments) -> None:
    if not _constants(args):
        raise OutOfRange("no constant is given; give kp, ki or kd")


def check_target_args(point: Point) -> None:
    args = dict(point.args)
    if not args:
        return
    if missing := [name for name in _SET_UP if name not in args]:
        raise BadSetting(f"the PID's set-up is incomplete; add {' and '.join(missing)}, or give no args", "args")
    try:
        check_start({**args, "pid": point.number, "target": 0})
    except OutOfRange as error:
        raise BadSetting(str(error), "args") from None


def period_ticks(args: Arguments) -> int:
    return ticks("period", args["period"], PID_TICK, 65535)


def _loop(pid: int, args: Arguments) -> Loop:
    is_pwm = args["output"] == "pwm"
    minimum, maximum = args.get("minimum", 0), args.get("maximum", HIGHEST_PWM if is_pwm else op.HIGHEST_DAC_CODE)
    if minimum > maximum:
        raise OutOfRange(f"the minimum of {minimum} is above the maximum of {maximum}; swap them")
    return Loop(POWERS[pid] if is_pwm else args["output"], tuple(args["channels"]), args["unit"], minimum, maximum)


def _target_counts(target: float, unit: str) -> int:
    counts = round_half_away(target * _COUNTS_PER_UNIT[unit])
    if counts > HIGHEST_TARGET:
        raise OutOfRange(f"the target is too high; give at most {HIGHEST_TARGET / _COUNTS_PER_UNIT[unit]:g} {unit}")
    return counts


def _constants(args: Arguments) -> dict[int, tuple[int, int]]:
    return {index: fraction(name, args[name]) for index, name in enumerate(op.PID_CONSTANTS) if name in args}
