"""A device on a pty, in a thread of the test, behind a name that survives being unplugged."""

import asyncio
import threading

from bridge.driver import Framing
from bridge.simulation.bus import Bus
from bridge.simulation.hosts import on_pty


class Wire:
    def __init__(self, link, simulator, framing=None):
        self.link, self.device = link, simulator
        self._bus = Bus(framing or Framing(9600))
        self.faults = self._bus.attach("device", simulator).faults

    def __enter__(self):
        self.plug_in()
        return self

    def __exit__(self, *error):
        self.unplug()

    def plug_in(self):
        ready = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._host(ready)), daemon=True)
        self._thread.start()
        assert ready.wait(10)

    def unplug(self):
        if self._thread.is_alive():
            self._pull()
            self._thread.join()

    async def _host(self, ready):
        pulled, loop = asyncio.Event(), asyncio.get_running_loop()
        self._pull = lambda: loop.call_soon_threadsafe(pulled.set)
        with on_pty(self._bus) as path:
            self.link.symlink_to(path)
            ready.set()
            await pulled.wait()
            self.link.unlink()
