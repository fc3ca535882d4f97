"""Writes one point, and reads it back."""

from collections.abc import Callable
from functools import partial

from bridge.driver import Conversation
from bridge.engine.poller import Extracted, Poller
from bridge.engine.tags import Change, Tag
from bridge.line.steps import Program
from bridge.model import LineFault, Quality, Refused, Value, WrongState


def write_point(poller: Poller, tag: Tag, wanted: Value | Change, may_start: Callable[[], None]) -> Program[Value]:
    """Returns what the point took. `may_start` is called before each try, and raises if it must not go out."""
    try:
        value, already_read = yield from poller.channel.repeatable(partial(_writing, poller, tag, wanted, may_start))
    except (LineFault, Refused):
        poller.doubt(tag.plan.point)
        raise
    yield from poller.read_back(tag, already_read)
    _require_bit_followed(tag, value)
    return poller.channel.driver.outputs.get(tag.plan.point.name, value)


def _require_bit_followed(tag: Tag, word: Value) -> None:
    """The driver was given a whole word, so it could not tell that the one bit that mattered is an input."""
    if tag.plan.bit is None or not tag.plan.readable or tag.retired:
        return
    if tag.reading.quality is Quality.GOOD and tag.reading.value != tag.from_point(word):
        raise Refused(f"{tag.plan.point_name} did not follow the write; check that it is an output")


def _writing(
    poller: Poller, tag: Tag, wanted: Value | Change, may_start: Callable[[], None]
) -> Conversation[tuple[Value, Extracted | None]]:
    may_start()
    driver, point = poller.channel.driver, tag.plan.point
    if callable(wanted):
        if tag.plan.readable:
            (reply,) = yield from driver.read_many([driver.request_for(point)])
            present = driver.extract(point, reply)
        else:
            present = driver.outputs.get(point.name)
        if not isinstance(present, int | float):
            raise WrongState(f"what {point.name} holds is unknown, so no part of it can be set; write all of it")
        wanted = point.spec.type.check(wanted(present))
        driver.check_write(point, wanted)
    reply = yield from driver.write(point, wanted)
    return wanted, None if reply is None else poller.extract_for(tag, reply)
