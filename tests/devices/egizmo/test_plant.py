"""A module under the real engine, on the virtual clock."""

import asyncio
from contextlib import suppress
from pathlib import Path
from random import Random

import pytest

from bridge.model import BridgeError, OutcomeUnknown, Quality
from devices.egizmo.simulator import EgizmoSimulator
from tests.devices.egizmo.manual import PRINTED
from tests.support.clock import on_virtual_clock, until
from tests.support.plant import Plant

MAPPING = """
    lines: {bench: {port: /dev/ttyUSB0, baud: BAUD, timeout: 50ms}}
    devices:
      io:
        driver: egizmo
        line: bench
        poll: POLL
        options: {directions0: 0xFF, directions1: 0x00}
        tags:
          sensors: {point: group0}
          outputs: {point: group1, write: true}
          lamp: {point: P08, write: true, initial: true}
          others: {point: group2}
          edges: {point: group4}
          parts: {point: counter25}
          rejects: {point: counter26}
        commands: {start: {command: start_pulses}}
"""
TRUTH = {"io.sensors": 0x11, "io.others": 0x33, "io.edges": 0x44, "io.parts": 25, "io.rejects": 26}
FAULTS = [
    {"late": 0.1, "late_by": (0.0, 0.4)},
    {"doubled": 0.1},
    {"lost": 0.1},
    {"cut": 0.1},
    {"damaged": 0.1},
    {"noise": 0.1},
    {"late": 0.03, "doubled": 0.03, "lost": 0.03, "damaged": 0.03},
]


def bench(baud=9600, poll="100ms"):
    plant = Plant(MAPPING.replace("BAUD", str(baud)).replace("POLL", poll))
    power_up(plant)
    return plant


def power_up(plant):
    plant.station("io").simulator = EgizmoSimulator(moving=False)


@pytest.mark.parametrize("faults", FAULTS, ids=lambda faults: "+".join(faults))
@on_virtual_clock
async def test_no_fault_puts_a_wrong_value_in_a_tag(faults):
    plant = bench()
    machine = plant.simulator("io").machine
    machine.inputs, machine.rising = 0x330011, 0x44
    machine.counters |= {25: 25, 26: 26}
    async with plant:
        vars(plant.faults("io")).update(faults, random=Random(0))
        good = 0
        for _ in range(6000):
            await asyncio.sleep(0.01)
            served = {tag: plant.value(tag) for tag in TRUTH if plant.quality(tag) is Quality.GOOD}
            assert served.items() <= TRUTH.items()
            good += len(served)
        assert good > 6000


@pytest.mark.parametrize("faults", FAULTS, ids=lambda faults: "+".join(faults))
@on_virtual_clock
async def test_no_fault_makes_a_failed_write_look_done(faults):
    async with bench() as plant:
        vars(plant.faults("io")).update(faults, random=Random(0))
        done = 0
        for value in Random(1).sample(range(256), 100):
            await until(lambda: plant.is_online("io"), within=60)
            with suppress(BridgeError):
                await plant.write("io.outputs", value)
                assert plant.simulator("io").machine.levels >> 8 == value
                done += 1
        assert done > 50


@pytest.mark.parametrize("configured", [9600, 28800])
@pytest.mark.parametrize("found_at", [9600, 28800])
@on_virtual_clock
async def test_the_module_is_found_at_either_rate_and_moved(configured, found_at):
    plant = bench(configured)
    plant.simulator("io").baud = found_at
    async with plant:
        assert plant.value("io.lamp") is True
        assert plant.simulator("io").baud == configured
        assert sum(request in (PRINTED["H"], PRINTED["L"]) for request in plant.requests()) == (configured != found_at)


@pytest.mark.parametrize(("baud", "dark_for"), [(9600, 20), (28800, 20), (28800, 0)])
@on_virtual_clock
async def test_after_a_power_cycle_it_is_set_up_afresh(baud, dark_for):
    async with bench(baud) as plant:
        plant.faults("io").silent = True
        await asyncio.sleep(dark_for)
        power_up(plant)
        plant.faults("io").silent = False
        await until(lambda: not plant.is_online("io"))
        await until(lambda: plant.quality("io.lamp") is Quality.GOOD)
        assert (plant.simulator("io").baud, plant.simulator("io").machine.levels) == (baud, 1 << 8)


@on_virtual_clock
async def test_a_dip_that_costs_one_reply_gets_the_directions_back():
    async with bench() as plant:
        power_up(plant)
        plant.faults("io").silent = True
        await until(lambda: plant.traffic[-1].fault, step=0.0001)
        plant.faults("io").silent = False
        await until(lambda: plant.simulator("io").machine.directions >> 8 & 0xFF == 0)
        await until(lambda: plant.value("io.lamp") is False)


@on_virtual_clock
async def test_a_dip_that_nobody_saw_does_not_spoil_the_next_write():
    async with bench(poll="60s") as plant:
        power_up(plant)
        await plant.write("io.outputs", 0x81)
        assert plant.simulator("io").machine.levels == 0x8100


@on_virtual_clock
async def test_a_start_whose_acknowledgement_is_lost_is_not_repeated():
    class Mute(EgizmoSimulator):
        def hear(self, byte, now, marked):
            was_idle = self.machine.run is None
            speech = super().hear(byte, now, marked)
            return None if was_idle and self.machine.run else speech

    async with bench() as plant:
        plant.station("io").simulator = Mute()
        with pytest.raises(OutcomeUnknown):
            await plant.call("io.start", rate=1000, steps=200)
        await asyncio.sleep(5)
        assert plant.requests().count(PRINTED["P"]) == 1
        assert plant.simulator("io").machine.counters[99] == 200


@on_virtual_clock
async def test_the_shipped_mapping_runs():
    async with Plant((Path(__file__).parents[3] / "mappings/egizmo.yaml").read_text()) as plant:
        await plant.write("labeller.clamp", True)
        assert await plant.call("labeller.feed", rate=1200, steps=600) == {"actual_rate": 1200}
        await until(lambda: plant.value("labeller.position") == 600)
        await until(lambda: plant.value("labeller.jam_seen"))
        await plant.call("labeller.clear_jam")
        await until(lambda: not plant.value("labeller.jam_seen"))
        assert plant.value("labeller.parts") > 0
