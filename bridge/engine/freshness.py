"""Finds the values that have grown too old to be served as good."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from bridge.engine.capacity import Capacity, Demand, capacity
from bridge.engine.schedule import Poll
from bridge.model import Quality

PERIODS_BEFORE_STALE = 3
LEAST_DEFAULT_AGE = 2.0


def expire_stale(polls: Sequence[Poll[Any]], now: float, latest_check: float) -> float:
    """Mark what is stale. Returns when to look again: `latest_check`, or sooner if something may expire."""
    line_capacity = cache(lambda: _measured_capacity(polls))
    next_check = latest_check
    for poll in polls:
        for tag in poll.tags:
            period, max_age = tag.plan.poll, tag.plan.max_age
            if max_age is None:
                if period is None:
                    continue
                max_age = max(PERIODS_BEFORE_STALE * period, LEAST_DEFAULT_AGE)
                if now >= poll.answered_at + max_age:
                    max_age = max(max_age, PERIODS_BEFORE_STALE * line_capacity().achieved(period))
            if now >= poll.answered_at + max_age:
                tag.go_stale()
            is_good = tag.reading.quality is Quality.GOOD
            next_check = min(next_check, (poll.answered_at if is_good else now) + max_age)
    return next_check


def _measured_capacity(polls: Sequence[Poll[Any]]) -> Capacity:
    costs = [poll.cost for poll in polls if poll.cost is not None]
    typical = sum(costs) / len(costs) if costs else 0.0
    return capacity(Demand(poll.period, poll.cost or typical) for poll in polls if poll.period is not None)
