"""Runs the OPC UA server in a thread of its own."""

import asyncio
import gc
import socket
import sys
import threading
from contextlib import suppress

from bridge.opcua.sources import Sources

# How long the busy thread may keep the interpreter from the lines. Python's own 5 ms is a whole exchange.
SWITCH_INTERVAL = 0.001
STOP_TIMEOUT = 2.0


class OpcUaThread:
    def __init__(self, sources: Sources, listener: socket.socket) -> None:
        self._listener = listener
        self._home = asyncio.get_running_loop()
        self.ready: asyncio.Future[None] = self._home.create_future()
        self.ended: asyncio.Future[BaseException | None] = self._home.create_future()
        """Gets the error if the server dies."""
        self._loop = asyncio.new_event_loop()
        self._serving = self._loop.create_task(self._serve(sources))
        sys.setswitchinterval(SWITCH_INTERVAL)
        threading.Thread(target=self._run, name="opcua", daemon=True).start()

    async def stop(self) -> None:
        with suppress(RuntimeError):  # it has ended already
            self._loop.call_soon_threadsafe(self._serving.cancel)
        await asyncio.wait([self.ended], timeout=STOP_TIMEOUT)

    def _run(self) -> None:
        error: BaseException | None = None
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            try:
                runner.get_loop().run_until_complete(self._serving)
            except asyncio.CancelledError:
                pass
            except BaseException as crash:
                error = crash
        self._listener.close()
        with suppress(RuntimeError):
            self._home.call_soon_threadsafe(self.ended.set_result, error)

    async def _serve(self, sources: Sources) -> None:
        from bridge.opcua.server import serve  # asyncua takes a second to import, and Modbus need not wait

        await serve(sources, self._listener, self._on_ready)

    def _on_ready(self) -> None:
        gc.freeze()  # or every full collection walks the whole address space, and stalls the lines
        self._home.call_soon_threadsafe(self.ready.set_result, None)
