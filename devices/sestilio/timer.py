"""The one timer that captures, the generator, pulses and moves all run on."""

from bridge.driver import Conversation, Quiet
from bridge.model import LineFault, Refused, WrongState
from devices.sestilio import operations as op
from devices.sestilio.activity import Activity, Claim
from devices.sestilio.link import Link
from devices.sestilio.operations import Operation

PROGRESS_INTERVAL = 0.1
# The slowest step takes 25.5 ms, so a count that stays the same for this long belongs to a motor at rest.
STANDSTILL_TIME = 0.06
AXES = (0, 1)


class Timer:
    def __init__(self, link: Link, activity: Activity) -> None:
        self.changes = 0
        """Counts the requests that may have changed the board's count of iterations."""
        self._link = link
        self._activity = activity
        self._is_known_idle = False

    def require_idle(self) -> Conversation[None]:
        """What was begun on an earlier connection, or could not be followed, may be running still."""
        if self._is_known_idle:
            return
        if any(counts := (yield from self._counts())):
            yield Quiet(STANDSTILL_TIME)  # not a Pause, which would tell the caller that the command was accepted
            if counts != (yield from self._counts()):
                raise WrongState("the timer is still running an earlier move, capture or waveform; wait, or call stop")
        self._is_known_idle = True

    def start(self, operation: Operation, *values: int, extra_time: float = 0.0) -> Conversation[None]:
        self._is_known_idle = False
        self.changes += 1
        yield from self._link.tell(operation, *values, extra_time=extra_time)

    def ended(self, claim: Claim, *, keep: str = "") -> None:
        self._is_known_idle = True
        self._activity.generating.clear()
        self._activity.release(claim, keep=keep)

    def reset(self, *, harmless: bool = False) -> Conversation[None]:
        """End a capture or a waveform."""
        self.changes += 1
        yield from self._link.tell(op.RESET_ITERATIONS, harmless=harmless)
        self._activity.generating.clear()

    def stop(self) -> Conversation[None]:
        for claim in self._activity.claims:
            self._activity.cancel(claim)
        self._is_known_idle = False
        try:
            yield from self.reset()
        except (LineFault, Refused):
            yield from self._stop_motors()  # they must not run on for want of an ACK
            raise
        yield from self._stop_motors()
        self._is_known_idle = True

    def steps_left(self) -> Conversation[list[int]]:
        left = []
        for axis in AXES:
            left.append((yield from self._link.ask(op.STEPS_LEFT, axis)))
        return left

    def _stop_motors(self) -> Conversation[None]:
        # The manual has no stop for the motors. A move of no steps should replace the one under way: see that it does.
        if not any((yield from self.steps_left())):
            return
        yield from self._link.tell(op.MOVE, 0, 0, 0, 0)
        if any(left := (yield from self.steps_left())):
            yield Quiet(STANDSTILL_TIME)
            if left != (yield from self.steps_left()):
                raise Refused("the board took the stop, but its motors still run; cut their supply")

    def _counts(self) -> Conversation[list[int]]:
        return [*(yield from self.steps_left()), (yield from self._link.ask(op.ITERATIONS))]
