"""The two A/D converters, each behind a multiplexer and an amplifier that all its eight inputs share."""

from collections.abc import Sequence
from typing import NamedTuple

from bridge.driver import Conversation, Point
from bridge.model import Garbled, WrongState
from bridge.model.values import round_half_away
from devices.sestilio import operations as op
from devices.sestilio.activity import CONVERTERS, Activity
from devices.sestilio.link import Link
from devices.sestilio.units import locate

# The manual gives no time for an average. The converter needs 1 µs a sample, and the firmware surely more.
TIME_PER_SAMPLE = 100e-6
SELECTION_TRIES = 5


class Input(NamedTuple):
    channel: int
    gain: int


class Converters:
    def __init__(self, link: Link, activity: Activity) -> None:
        self._link = link
        self._activity = activity
        self._gains: dict[int, int] = {}
        self._fences = 0

    def note_fence(self) -> None:
        """The fault behind it may have been a reset."""
        self._fences += 1
        self._gains.clear()

    def volts(self, point: Point) -> Conversation[float]:
        converter, _ = locate(point.number)
        gain, samples = point.arg("gain"), point.arg("samples")
        self._activity.require_free(CONVERTERS[converter])
        self.require_undisturbed(point.number, gain)
        yield from self._select(point.number, gain)
        return (yield from self._link.ask(op.VOLTMETER, converter, samples, extra_time=samples * TIME_PER_SAMPLE)) / 1e6

    def kelvin(self, point: Point) -> Conversation[float]:
        converter, channel = locate(point.number)
        samples = point.arg("samples")
        yield from self.set_unity_gain(converter)
        extra_time = samples * TIME_PER_SAMPLE
        return (yield from self._link.ask(op.THERMOMETER, converter, channel, samples, extra_time=extra_time)) / 1e3

    def amperes(self, point: Point) -> Conversation[float]:
        (converter, vi), (_, vo) = locate(point.arg("vi")), locate(point.arg("vo"))
        decimals, samples = point.arg("decimals"), point.arg("samples")
        values = converter, vi, vo, decimals, round_half_away(point.arg("shunt") * 1000), samples
        yield from self.set_unity_gain(converter)
        count = yield from self._link.ask(op.AMMETER, *values, extra_time=2 * samples * TIME_PER_SAMPLE)
        return float(count / 10**decimals)

    def prepare_capture(self, inputs: Sequence[Input]) -> Conversation[None]:
        """The voltmeter corrects for whatever gain is set. Raw samples do not, so here it must be beyond doubt."""
        for _ in range(SELECTION_TRIES):
            self._gains.clear()
            before = self._fences
            for source in inputs:
                yield from self._select(*source)
            if self._fences == before:
                return
        raise Garbled("the line faulted again and again while the capture was set up; check its wiring")

    def set_unity_gain(self, converter: int) -> Conversation[None]:
        """For the measurements that choose their own channel. A gain left by an `ain` point could clip them."""
        self._activity.require_free(CONVERTERS[converter])
        yield from self._set_gain(converter, 1)

    def require_undisturbed(self, channel: int, gain: int) -> None:
        """A PID may switch to its own input between our selecting and our measuring, and suffer from our gain."""
        if not self._link.dialect.pid_disturbs:
            return
        converter, _ = locate(channel)
        for pid, loop in self._activity.loops.items():
            if any(locate(used)[0] == converter and (used, 1) != (channel, gain) for used in loop.channels):
                raise WrongState(
                    f"PID {pid} is using {CONVERTERS[converter]}; use an input of the other one, call pid_stop, "
                    "or see the option pid_disturbs"
                )

    def _select(self, channel: int, gain: int) -> Conversation[None]:
        converter, line = locate(channel)
        yield from self._set_gain(converter, gain)
        # Every time, and last: a reset or another command can change the channel unseen.
        yield from self._link.tell(op.SELECT_CHANNEL, converter, line, harmless=True)

    def _set_gain(self, converter: int, gain: int) -> Conversation[None]:
        if self._gains.pop(converter, None) != gain:
            yield from self._link.tell(op.SELECT_GAIN, converter, op.GAINS.index(gain), harmless=True)
        self._gains[converter] = gain
