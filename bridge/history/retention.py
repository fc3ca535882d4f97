"""Keeps the file within its age and its size, a little at a time."""

import time

from bridge.history.store import Store
from bridge.mapping.plan import HistoryPlan

AGE_CHECK_INTERVAL = 60.0
SHARE_DROPPED_WHEN_FULL = 0.05


class Retention:
    def __init__(self) -> None:
        self._cutoff: int | None = None
        self._next_age_check = 0.0

    def step(self, store: Store, limits: HistoryPlan, now: int) -> None:
        if self._cutoff is None:
            self._cutoff = self._choose_cutoff(store, limits, now)
        if self._cutoff is not None and store.forget_before(self._cutoff):
            self._cutoff = None

    def _choose_cutoff(self, store: Store, limits: HistoryPlan, now: int) -> int | None:
        if store.size() > limits.max_size and (oldest := store.oldest_removable()) is not None:
            return oldest + max(int((now - oldest) * SHARE_DROPPED_WHEN_FULL), 0)
        if time.monotonic() < self._next_age_check:
            return None
        self._next_age_check = time.monotonic() + AGE_CHECK_INTERVAL
        return now - int(limits.max_age * 1e6)
