"""One suite over every kind of port, in real time."""

import asyncio
import errno
import os
import socket
import termios
from contextlib import ExitStack, asynccontextmanager
from dataclasses import replace

import pytest
import serial

from bridge.driver import Framing, SetBaud
from bridge.driver.testing import make_driver, reading
from bridge.line import ports
from bridge.line.channel import Channel
from bridge.line.line import Line
from bridge.line.settings import LineSettings
from bridge.line.steps import Idle
from bridge.model import Offline, PortError
from bridge.simulation.bus import Bus
from bridge.simulation.hosts import on_pty, on_socket
from devices.scs.driver import ScsDriver
from tests.support.scripted import ScriptedDrive
from tests.support.ser2net import Ser2net
from tests.support.tools import free_port

FRAMING = Framing(9600)
KINDS = ["pty", "socket", "ser2net socket", "ser2net rfc2217"]


def settings(port, framing=FRAMING, **more):
    return LineSettings("bus", port, framing, timeout=1.0, **more)


@asynccontextmanager
async def opened(line_settings, attempts=1):
    line = Line(line_settings, ports.make_port)
    for remaining in reversed(range(attempts)):
        try:
            await line.open()
            break
        except PortError:
            if not remaining:
                raise
            await asyncio.sleep(0.05)
    try:
        yield line
    finally:
        await line.close()


@asynccontextmanager
async def line_to(bus, kind, folder):
    """Yields the open line, and a function that takes the far end away."""
    if kind == "socket":
        host = on_socket(bus, socket.create_server(("127.0.0.1", 0)))
        async with opened(settings(await host.__aenter__())) as line:
            yield line, lambda: host.__aexit__(None, None, None)
        await host.__aexit__(None, None, None)
        return
    with ExitStack() as far_end:
        port = far_end.enter_context(on_pty(bus))
        if kind != "pty":
            port = far_end.enter_context(Ser2net(folder, port, kind.split()[1])).url

        async def unplug():
            far_end.close()

        async with opened(settings(port), attempts=100) as line:
            yield line, unplug


@pytest.fixture
def bus():
    bus = Bus(FRAMING)
    bus.attach("drive", ScriptedDrive())
    return bus


def read(line, point):
    driver = make_driver(ScsDriver, 6)
    return line.run(Channel(line, driver).repeatable(lambda: reading(driver, point)))


def idle():
    yield Idle(None)


@pytest.mark.parametrize("kind", KINDS)
async def test_exchanges_pass_every_byte_unchanged(kind, bus, tmp_path):
    # The BCCs of these replies include CR, LF, XON, XOFF and telnet's 0xFF.
    numbers = [*range(10_000, 10_010), *range(99_990, 100_000), 1999, 9, 909, 9999]
    async with line_to(bus, kind, tmp_path) as (line, _):
        for number in numbers:
            bus.stations["drive"].simulator.values["PA01"] = str(number)
            assert await read(line, "PA01") == number


@pytest.mark.parametrize("kind", KINDS)
async def test_losing_the_far_end_is_noticed_even_when_idle(kind, bus, tmp_path):
    async with line_to(bus, kind, tmp_path) as (line, unplug):
        assert await read(line, "PA01") == 101
        waiting = asyncio.ensure_future(line.run(idle()))
        await unplug()
        with pytest.raises(PortError, match="check the"):
            await asyncio.wait_for(waiting, 10)


@pytest.mark.parametrize("kind", KINDS)
async def test_baud_changes_only_where_the_port_has_a_say(kind, bus, tmp_path):
    def change():
        return (yield SetBaud(19200))

    bus.stations["drive"].simulator.baud = 19200
    async with line_to(bus, kind, tmp_path) as (line, _):
        assert await line.run(change()) is ("socket" not in kind)
        if kind == "ser2net socket":
            line.settings = replace(line.settings, timeout=0.05)
            with pytest.raises(Offline):
                await read(line, "PA01")
        else:
            assert await read(line, "PA01") == 101


@pytest.mark.parametrize("framing", [Framing(28800, stop_bits=2), Framing(9600, "even"), Framing(9600, "odd")])
async def test_framing_reaches_a_local_port(framing, bus):
    bus.stations["drive"].simulator.baud = framing.baud
    with on_pty(bus) as path:
        for _ in range(2):  # a pty that is already set up takes settings differently
            async with opened(settings(path, framing)) as line:
                descriptor = os.open(path, os.O_RDONLY | os.O_NOCTTY)
                flags = termios.tcgetattr(descriptor)[2]
                os.close(descriptor)
                assert bool(flags & termios.CSTOPB) == (framing.stop_bits == 2)
                assert bool(flags & termios.PARODD) == (framing.parity == "odd")
                assert await read(line, "PA01") == 101


async def refusal_to_open(line_settings):
    with pytest.raises(PortError) as raised:
        async with opened(line_settings):
            pass
    assert "\n" not in str(raised.value)
    return str(raised.value)


async def test_a_missing_device_file(tmp_path):
    assert "does not exist; plug the adapter in" in await refusal_to_open(settings(str(tmp_path / "ttyUSB0")))


async def test_a_file_that_is_no_port(tmp_path):
    (tmp_path / "notes").touch()
    assert "is not a serial port" in await refusal_to_open(settings(str(tmp_path / "notes")))


async def test_a_port_in_use(bus):
    with on_pty(bus) as path:
        async with opened(settings(path)):
            assert "is in use; close the other program" in await refusal_to_open(settings(path))


async def test_a_missing_permission(monkeypatch):
    def deny(port):  # root, as in CI, is never denied
        raise serial.SerialException(errno.EACCES, "could not open port")

    monkeypatch.setattr(serial.Serial, "open", deny)
    assert "add this user to the group" in await refusal_to_open(settings("/dev/ttyUSB0"))


async def test_rs485_on_a_port_that_lacks_it(bus):
    with on_pty(bus) as path:
        assert "remove `rs485`" in await refusal_to_open(settings(path, rs485="rts_high"))


@pytest.mark.parametrize(("level", "while_sending"), [("rts_high", True), ("rts_low", False)])
async def test_rs485_and_low_latency_are_asked_of_the_system(bus, monkeypatch, level, while_sending):
    asked = {}
    monkeypatch.setattr(serial.Serial, "_set_rs485_mode", lambda port, mode: asked.update(vars(mode)))
    monkeypatch.setattr(serial.Serial, "set_low_latency_mode", lambda port, on: asked.update(low_latency=on))
    with on_pty(bus) as path:
        async with opened(settings(path, rs485=level)):
            assert (asked["rts_level_for_tx"], asked["rts_level_for_rx"]) == (while_sending, not while_sending)
            assert asked["low_latency"]


@pytest.mark.parametrize("scheme", ["socket", "rfc2217"])
async def test_a_terminal_server_that_is_not_there(scheme):
    assert "refuses the connection" in await refusal_to_open(settings(f"{scheme}://127.0.0.1:{free_port()}"))
