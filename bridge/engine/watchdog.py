"""Notices that a device's master has stopped writing."""

import asyncio
from collections.abc import Callable


class Watchdog:
    def __init__(self, on_change: Callable[[], None]) -> None:
        self.tripped = False
        self._on_change = on_change
        self._timeout: float | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._loop = asyncio.get_running_loop()
        self._fed_at = self._loop.time()

    def set_timeout(self, timeout: float | None) -> None:
        """None turns it off. A change does not feed it, so a reload cannot hide a lost master."""
        if self._timeout is None:
            self._fed_at = self._loop.time()
        self._timeout = timeout
        self.tripped &= timeout is not None
        self._arm()

    def take_over(self, other: "Watchdog") -> None:
        self.tripped, self._timeout, self._fed_at = other.tripped, other._timeout, other._fed_at

    def feed(self) -> None:
        self._fed_at = self._loop.time()
        was_tripped, self.tripped = self.tripped, False
        self._arm()
        if was_tripped:
            self._on_change()

    def stop(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _arm(self) -> None:
        self.stop()
        if self._timeout is not None and not self.tripped:
            self._timer = self._loop.call_at(self._fed_at + self._timeout, self._trip)

    def _trip(self) -> None:
        self.tripped = True
        self._on_change()
