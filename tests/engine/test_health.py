"""Dead devices, lost ports and broken drivers."""

import asyncio

import pytest
import structlog

from bridge.driver import Speech
from bridge.model import DriverBug, PortError, Quality
from bridge.simulation.live import SimulatedPort
from devices.scs import protocol
from devices.scs.driver import ScsDriver
from tests.support.clock import on_virtual_clock, until
from tests.support.drives import drives, parameters

BUSY = f"poll: continuous, tags: {{{parameters(3, 'write: true')}}}"


def events(logs, text):
    return [entry for entry in logs if text in entry["event"]]


@pytest.mark.parametrize(("dead", "timeout"), [(1, "200ms"), (1, "1s"), (1, "3s"), (3, "200ms"), (5, "500ms")])
@on_virtual_clock
async def test_dead_devices_leave_the_line_to_their_neighbours_and_are_back_within_5_s(dead, timeout):
    names = [f"dead{number}" for number in range(dead)]
    async with drives(f"timeout: {timeout}", alive=BUSY, **dict.fromkeys(names, BUSY)) as plant:
        plant.traffic.clear()
        await asyncio.sleep(20)
        whole_line = len(plant.traffic)
        for outage in (0, 1.3, 2.1):
            for name in names:
                plant.faults(name).silent = True
            await until(lambda: not any(plant.is_online(name) for name in names), within=60)
            assert {plant.quality(f"{name}.p{number}") for name in names for number in range(3)} == {Quality.NO_ANSWER}
            plant.traffic.clear()
            await asyncio.sleep(20)
            assert len(plant.requests(b"06PA")) >= 0.85 * whole_line
            await asyncio.sleep(outage)
            plant.faults(names[-1]).silent = False
            await until(lambda: plant.quality(f"{names[-1]}.p0") is Quality.GOOD, within=5)
            for name in names:
                plant.faults(name).silent = False
            await until(lambda: all(plant.is_online(name) for name in names), within=10)


@on_virtual_clock
async def test_a_slow_device_that_was_never_seen_is_found_despite_short_probes():
    plant = drives("timeout: 2s", alive=BUSY, slow=BUSY)
    plant.faults("slow").silent = True
    plant.simulator("slow").bend = lambda command, reply: Speech(reply, 1.5)
    async with plant:
        plant.faults("slow").silent = False
        await until(lambda: plant.is_online("slow"), within=60)


@on_virtual_clock
async def test_a_change_of_state_is_logged_once():
    async with drives(a=BUSY) as plant:
        with structlog.testing.capture_logs() as logs:
            plant.faults("a").silent = True
            await asyncio.sleep(60)
            plant.faults("a").silent = False
            await asyncio.sleep(60)
        assert [entry["event"] for entry in logs] == ["device is offline", "device is online"]


@on_virtual_clock
async def test_a_device_with_nothing_to_poll_is_still_watched_and_is_read_afresh_on_return():
    async with drives(a="tags: {fixed: {point: PA01, poll: once}}") as plant:
        plant.faults("a").silent = True
        await until(lambda: plant.quality("a.fixed") is Quality.NO_ANSWER, within=2)
        plant.simulator("a").values["PA01"] = "7"
        plant.faults("a").silent = False
        await until(lambda: plant.reading("a.fixed").value == 7, within=5)


class Adapter(SimulatedPort):
    """A port that can be pulled out, or hang with its connection up."""

    can_hang = True

    def __init__(self, plant, line):
        super().__init__(plant.simulated.buses[line.name], line.framing.baud)
        self.plant, self.is_hung, self.is_closed = plant, False, False

    async def open(self, receiver):
        if not self.plant.is_plugged_in:
            raise PortError("COM1 does not exist")
        self.plant.adapter, self.receiver = self, receiver
        await super().open(receiver)

    def write(self, data, *, marked=False):
        if not self.is_hung:
            super().write(data, marked=marked)

    async def close(self):
        self.is_closed = True
        await super().close()


def behind_adapter(*, plugged_in=True):
    plant = drives(a=BUSY)
    plant.is_plugged_in, plant.make_port = plugged_in, lambda line: Adapter(plant, line)
    return plant


@on_virtual_clock
async def test_a_port_that_is_missing_at_start_is_reported_once_and_opened_when_it_appears():
    with structlog.testing.capture_logs() as logs:
        async with behind_adapter(plugged_in=False) as plant:
            await asyncio.sleep(30)
            assert plant.quality("a.p0") is Quality.PORT_CLOSED
            with pytest.raises(PortError):
                await plant.write("a.p0", 1)
            plant.is_plugged_in = True
            await until(lambda: plant.quality("a.p0") is Quality.GOOD, within=2)
    assert len(events(logs, "COM1 does not exist")) == 1


@on_virtual_clock
async def test_an_unplugged_port_is_closed_at_once_and_fails_the_writes_that_wait():
    async with behind_adapter() as plant:
        waiting = asyncio.gather(*(plant.write("a.p0", value) for value in range(20)), return_exceptions=True)
        await asyncio.sleep(0.01)
        plant.is_plugged_in, adapter = False, plant.adapter
        adapter.receiver.lost(PortError("COM1 has gone"))
        assert {type(outcome) for outcome in await asyncio.wait_for(waiting, 0.01)} == {PortError}
        assert adapter.is_closed
        assert plant.quality("a.p1") is Quality.PORT_CLOSED
        plant.is_plugged_in = True
        await until(lambda: plant.quality("a.p1") is Quality.GOOD, within=2)


@on_virtual_clock
async def test_a_terminal_server_that_hangs_half_open_is_connected_afresh():
    async with behind_adapter() as plant:
        plant.adapter.is_hung = True
        await until(lambda: not plant.is_online("a"))
        await until(lambda: plant.is_online("a"), within=5)


def broken(original, is_hit):
    def replacement(*args):
        if is_hit(*args):
            raise ZeroDivisionError
        return original(*args)

    return replacement


@pytest.mark.parametrize("part", ["read_many", "extract", "write", "parser"])
@on_virtual_clock
async def test_a_bug_in_a_driver_takes_down_only_its_device(part, monkeypatch):
    async with drives(a=BUSY, b=BUSY) as plant:
        with structlog.testing.capture_logs() as logs, monkeypatch.context() as patch:
            if part == "parser":
                patch.setattr(protocol, "find_answer", broken(protocol.find_answer, lambda address, _: address == 6))
            else:
                patch.setattr(
                    ScsDriver, part, broken(getattr(ScsDriver, part), lambda driver, *_: driver.settings.address == 6)
                )
            if part == "write":
                with pytest.raises(DriverBug):
                    await plant.write("a.p0", 1)
            await until(lambda: not plant.is_online("a"), step=0.001)
            await asyncio.sleep(20)
            assert plant.value("b.p0") == 100
        assert [type(entry["exc_info"]) for entry in events(logs, "has a bug")] == [ZeroDivisionError]
        await until(lambda: plant.quality("a.p1") is Quality.GOOD, within=5)


@on_virtual_clock
async def test_a_line_whose_task_dies_is_not_silent():
    plant = drives(a=BUSY, settle=False)
    plant.make_port = lambda line: 1 / 0
    await plant.__aenter__()
    assert isinstance(await asyncio.wait_for(plant.engine.crashed, 1), ZeroDivisionError)
    await plant.engine.stop()
