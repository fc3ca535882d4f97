"""What the board is busy with. It cannot be asked, so this is what the bridge has started on it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from bridge.driver import Conversation, Pause
from bridge.model import Busy, Refused, WrongState

# The parts that one command at a time can hold, named as messages name them.
TIMER = "the timer"
CONVERTERS = ("converter AD0", "converter AD1")
RAMS = ("RAM 0", "RAM 1")
DACS = ("dac0", "dac1")
POWERS = ("power0", "power1", "power2", "power3")


class Loop(NamedTuple):
    """A PID's set-up, but for its target and constants."""

    output: str
    """The name of the point that it drives."""
    channels: tuple[int, ...]
    unit: str
    minimum: int
    maximum: int


@dataclass(eq=False)
class Claim:
    """A command that is under way."""

    purpose: str
    is_cancelled: bool = False

    def pause(self, seconds: float, progress: float) -> Conversation[None]:
        yield Pause(seconds, min(max(progress, 0.0), 1.0))
        if self.is_cancelled:
            raise Refused(f"{self.purpose} was stopped before its end")


@dataclass
class Activity:
    """A thing counts as running from just before its request, until its end has been confirmed."""

    loops: dict[int, Loop] = field(default_factory=dict)
    modulated: set[str] = field(default_factory=set)
    """The power outputs on which PWM may be running."""
    generating: set[str] = field(default_factory=set)
    """The DACs that the function generator may be driving."""
    holders: dict[str, Claim] = field(default_factory=dict)
    claims: set[Claim] = field(default_factory=set)

    def inherit(self, earlier: "Activity") -> None:
        """What runs on without the bridge outlives a connection. A command under way does not."""
        self.loops.update(earlier.loops)
        self.modulated.update(earlier.modulated)
        self.generating.update(earlier.generating)

    def pid_driving(self, output: str) -> int | None:
        return next((pid for pid, loop in self.loops.items() if loop.output == output), None)

    def require_no_pid(self, output: str) -> None:
        if (pid := self.pid_driving(output)) is not None:
            raise WrongState(f"PID {pid} drives {output}; call pid_stop first")

    def require_free(self, *parts: str) -> None:
        for part in parts:
            if claim := self.holders.get(part):
                raise Busy(f"{part} is in use for {claim.purpose}; wait for its end, or call stop")

    @contextmanager
    def holding(self, purpose: str, *parts: str) -> Iterator[Claim]:
        self.require_free(*parts)
        claim = Claim(purpose)
        self.holders.update(dict.fromkeys(parts, claim))
        self.claims.add(claim)
        try:
            yield claim
        finally:
            self.claims.discard(claim)
            self.release(claim)

    def release(self, claim: Claim, *, keep: str = "") -> None:
        self.holders = {part: held for part, held in self.holders.items() if held is not claim or part == keep}

    def cancel(self, claim: Claim) -> None:
        """Its command loses all that it holds, and fails at its next turn without sending another byte."""
        claim.is_cancelled = True
        self.release(claim)
