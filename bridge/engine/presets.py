"""The values that the bridge writes of its own accord: `initial` and `safe`."""

from collections.abc import Iterable
from typing import Any

import structlog

from bridge.engine.state_file import StateFile
from bridge.engine.tags import Change, Tag, apply
from bridge.mapping.plan import DevicePlan, TagPlan
from bridge.model import OutOfRange, Value, WrongType

log = structlog.get_logger()


class Presets:
    def __init__(self, device: DevicePlan, tags: Iterable[Tag], last_outputs: StateFile) -> None:
        self._device = device
        self._last_outputs = last_outputs
        # Whole values come before their bits, so that a bit's own preset wins.
        ordered = sorted(tags, key=lambda tag: tag.plan.bit is not None)
        self._initial = [tag for tag in ordered if tag.plan.initial is not None or tag.plan.restores_last]
        self._safe = [tag for tag in ordered if tag.plan.safe is not None]

    @property
    def has_safe(self) -> bool:
        return bool(self._safe)

    def writes(self, *, initial: bool, safe: bool) -> list[tuple[Tag, Value | Change]]:
        """One write a point, so that an output never passes through its initial value on the way to safe."""
        wanted = [(tag, self._initial_of(tag)) for tag in self._initial if initial]
        wanted += [(tag, tag.plan.safe) for tag in self._safe if safe]
        writes: dict[str, tuple[Tag, Value | Change]] = {}
        for tag, value in wanted:
            if value is not None:
                earlier = writes.get(tag.plan.point.name)
                writes[tag.plan.point.name] = tag, _then(earlier and earlier[1], tag.to_point(value))
        return list(writes.values())

    def is_held_safe(self, tag: TagPlan) -> bool:
        """Whether writing `tag` could undo a safe value, be it through another tag on the same point."""
        return any(
            safe.plan.point.name == tag.point.name and (None in (safe.plan.bit, tag.bit) or safe.plan.bit == tag.bit)
            for safe in self._safe
        )

    def remember(self, point_name: str, value: Value) -> None:
        """A point has taken `value`. It is kept in the point's own units, which no change of scale alters."""
        if any(tag.plan.restores_last and tag.plan.point.name == point_name for tag in self._initial):
            self._last_outputs.put(self._key(point_name), list(value) if isinstance(value, tuple) else value)

    def _initial_of(self, tag: Tag) -> Value | None:
        if not tag.plan.restores_last:
            return tag.plan.initial
        last = self._last_outputs.get(self._key(tag.plan.point.name))
        if last is None:
            return None
        try:
            return tag.plan.limits.check(tag.from_point(tag.plan.point.spec.type.check(last)))
        except (OutOfRange, WrongType) as error:
            log.warning(f"the last value is not restored: {error}", tag=tag.plan.id)
            return None

    def _key(self, point_name: str) -> str:
        # With the address in the key, a name that is given to another device does not inherit its outputs.
        device = self._device
        return f"{device.name}/{device.family}/{device.settings.address}/{point_name}"


def _then(first: Any, second: Value | Change) -> Value | Change:
    if first is None or not callable(second):
        return second
    if callable(first):
        return lambda present: apply(second, first(present))
    return second(first)
