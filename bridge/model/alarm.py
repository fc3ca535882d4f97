"""One change in the life of an alarm."""

from typing import NamedTuple

NORMAL, TRIPPED = "normal", "tripped"
"""The levels of an alarm on a bit. One with limits is at NORMAL or at the name of a limit."""


class AlarmEvent(NamedTuple):
    """It travels as the value of a reading, so the latest one is always the alarm's present state."""

    id: str
    """Unique, in hexadecimal. An acknowledgement names the event that the operator saw."""
    alarm: str
    device: str
    source: str
    """The tag's id, or for an offline alarm the device's name."""
    has_limits: bool
    level: str = NORMAL
    acknowledged: bool = True
    severity: int = 1
    message: str = ""
    quality: int = 0
    changed_at: float = 0.0
    """When `level` last changed."""
    user: str = ""
    comment: str = ""

    @property
    def is_active(self) -> bool:
        return self.level != NORMAL

    @property
    def needs_attention(self) -> bool:
        return self.is_active or not self.acknowledged
