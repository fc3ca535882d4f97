"""What a line can achieve, given how long each of its polls takes."""

from collections.abc import Iterable
from typing import NamedTuple

from bridge.engine.schedule import CONTINUOUS_TURN
from bridge.mapping.plan import CONTINUOUS


class Demand(NamedTuple):
    period: float
    cost: float


class Capacity(NamedTuple):
    load: float
    """The share of the line that the periodic polls ask for. Above 1 it cannot keep up."""
    shortest_period: float
    """On an overloaded line, what the faster polls are slowed to. Otherwise 0."""
    continuous_period: float

    def achieved(self, period: float) -> float:
        return self.continuous_period if period == CONTINUOUS else max(period, self.shortest_period)


def capacity(demands: Iterable[Demand]) -> Capacity:
    ordered = sorted(demands)
    periodic = [demand for demand in ordered if demand.period != CONTINUOUS]
    continuous_cost = sum(demand.cost for demand in ordered if demand.period == CONTINUOUS)
    load = sum(cost / period for period, cost in periodic)
    available = 1 - 1 / CONTINUOUS_TURN if continuous_cost else 1.0
    shortest = _shortest_period(periodic, load, available) if load > available else 0.0
    return Capacity(load, shortest, continuous_cost / (1 - min(load, available)) if continuous_cost else 0.0)


def _shortest_period(periodic: list[Demand], load: float, available: float) -> float:
    """Slow polls keep their periods. The fastest ones share what is left, in one common cycle."""
    slowed_cost, cycle = 0.0, 0.0
    for index, (period, cost) in enumerate(periodic):
        slowed_cost += cost
        load -= cost / period
        if load < available:
            cycle = slowed_cost / (available - load)
            if index + 1 == len(periodic) or cycle <= periodic[index + 1].period:
                break
    return cycle
