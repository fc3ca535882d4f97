"""Puts a bus where another program can reach it: on a pty, or on a TCP socket as a terminal server would."""

import asyncio
import os
import socket
import struct
import sys
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import cast

from bridge.model import PortError
from bridge.simulation.bus import Bus
from bridge.simulation.live import LiveBus

# Linux's TCGETS2 is the only call that shows rates such as 28800. The output rate ends its structure.
_TCGETS2, _TERMIOS2 = 0x802C542A, struct.Struct("40xI")
_READ_SIZE = 4096


@contextmanager
def on_pty(bus: Bus) -> Iterator[str]:
    """Yields the path to open. Leaving the block is like pulling the adapter out."""
    if sys.platform == "win32":
        raise PortError("Windows has no ptys; simulate on a socket instead")
    import tty

    master, slave = os.openpty()
    tty.setraw(slave)
    os.set_blocking(master, False)

    def deliver(data: bytes) -> None:
        with suppress(BlockingIOError):  # nobody reads: the bytes are lost, as on a real wire
            os.write(master, data)

    def readable() -> None:
        with suppress(BlockingIOError):
            live.send(os.read(master, _READ_SIZE), baud=_baud_of(master))

    loop = asyncio.get_running_loop()
    live = LiveBus(bus, deliver)
    loop.add_reader(master, readable)
    try:
        yield os.ttyname(slave)
    finally:
        live.stop()
        loop.remove_reader(master)
        os.close(master)
        os.close(slave)  # held until now, or the master would see a hang-up between two users


def _baud_of(master: int) -> int | None:
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            return int(_TERMIOS2.unpack(fcntl.ioctl(master, _TCGETS2, bytes(_TERMIOS2.size)))[0]) or None
    return None


@asynccontextmanager
async def on_socket(bus: Bus, listener: socket.socket) -> AsyncIterator[str]:
    """Yields the `socket://` address. A line has one master, so a new connection replaces the one before."""
    master: asyncio.Transport | None = None

    class Connection(asyncio.Protocol):
        def connection_made(self, transport: asyncio.BaseTransport) -> None:
            nonlocal master
            if master is not None:
                master.abort()
            master = cast(asyncio.Transport, transport)

        def data_received(self, data: bytes) -> None:
            live.send(data)

    def deliver(data: bytes) -> None:
        if master is not None and not master.is_closing() and master.get_write_buffer_size() < _READ_SIZE:
            master.write(data)

    live = LiveBus(bus, deliver)
    server = await asyncio.get_running_loop().create_server(Connection, sock=listener)
    host, port = listener.getsockname()[:2]
    try:
        yield f"socket://{f'[{host}]' if ':' in host else host}:{port}"
    finally:
        live.stop()
        server.close()
        if master is not None:
            master.abort()
