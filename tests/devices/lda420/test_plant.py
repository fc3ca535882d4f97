"""Boards under the real engine, on the virtual clock."""

import asyncio
from contextlib import suppress
from pathlib import Path
from random import Random

import pytest

from bridge.driver import Speech
from bridge.model import BridgeError, NoSuchPoint, OutcomeUnknown, Quality
from devices.lda420.simulator import Lda420Simulator
from tests.support.clock import on_virtual_clock, until
from tests.support.plant import Plant

MAPPING = """
    lines: {rack: {port: /dev/ttyUSB0, baud: 19200, timeout: 50ms}}
    templates:
      board:
        driver: lda420
        line: rack
        poll: 100ms
        tags:
          one: {point: ch1_raw, write: true}
          two: {point: ch2_raw, write: true}
          eight: {point: ch8_raw, write: true}
          dip: {point: dip}
        commands: {minimum: {command: all_to_minimum}}
    devices:
      a: {template: board, address: 130}
      b: {template: board, address: 131}
"""
TRUTH = {"a.one": 0x1111, "a.two": 0x2122, "a.dip": 0x12, "b.one": 0x1001, "b.two": 0x0202, "b.dip": 0x21}
FAULTS = [
    {"late": 0.03, "late_by": (0.0, 0.3)},
    {"doubled": 0.05},
    {"lost": 0.03},
    {"cut": 0.03},
    {"damaged": 0.03},
    {"noise": 0.03, "noise_bytes": bytes([0, 1, 2, 16, 22, 130, 131])},
    {"late": 0.01, "doubled": 0.01, "lost": 0.01, "damaged": 0.01},
]


class Mishearing(Lda420Simulator):
    """Hears `byte` as `heard`, once."""

    def __init__(self, byte, heard):
        super().__init__(130, 19200)
        self.damage = {byte: heard}

    def hear(self, byte, now, marked):
        return super().hear(self.damage.pop(byte, byte), now, marked)


def afflict(plant, faults):
    for seed, device in enumerate("ab"):
        vars(plant.faults(device)).update(faults, random=Random(seed))


@on_virtual_clock
async def test_a_write_reaches_its_own_board_and_is_read_back_once():
    async with Plant(MAPPING.replace("100ms", "60s")) as plant:
        plant.traffic.clear()
        await plant.write("b.two", 0x1234)
        assert b"".join(plant.requests()) == bytes([131, 17, 0, 2, 1, 2, 3, 4, 131, 16, 0, 2])
        assert (plant.value("a.two"), plant.value("b.two")) == (0, 0x1234)
        assert plant.value("b._errors") == 0


@pytest.mark.parametrize("faults", FAULTS, ids=lambda faults: "+".join(faults))
@on_virtual_clock
async def test_no_fault_puts_a_wrong_value_in_a_tag(faults):
    plant = Plant(MAPPING)
    for device in "ab":
        plant.simulator(device).outputs |= {1: TRUTH[f"{device}.one"], 2: TRUTH[f"{device}.two"]}
        plant.simulator(device).dip = TRUTH[f"{device}.dip"]
    async with plant:
        afflict(plant, faults)
        good = 0
        for _ in range(6000):
            await asyncio.sleep(0.005)
            served = {tag: plant.value(tag) for tag in TRUTH if plant.quality(tag) is Quality.GOOD}
            assert served.items() <= TRUTH.items()
            good += len(served)
        assert good > 6000
        assert plant.value("a._errors") or "doubled" in faults


@pytest.mark.parametrize("faults", FAULTS, ids=lambda faults: "+".join(faults))
@on_virtual_clock
async def test_no_fault_makes_a_failed_write_look_done(faults):
    async with Plant(MAPPING) as plant:
        afflict(plant, faults)
        done = 0
        for value in Random(1).sample(range(65536), 100):
            await until(lambda: plant.is_online("a"), within=60)
            with suppress(BridgeError):
                await plant.write("a.one", value)
                assert plant.simulator("a").outputs[1] == value
                done += 1
        assert done > 50
        assert sum(plant.simulator("a").outputs.values()) == plant.simulator("a").outputs[1]
        assert not any(plant.simulator("b").outputs.values())


@on_virtual_clock
async def test_a_damaged_last_byte_is_put_right_by_the_next_try():
    plant = Plant(MAPPING)
    plant.station("a").simulator = Mishearing(4, 12)
    async with plant:
        await plant.write("a.one", 0x1234)
        assert plant.requests().count(bytes([17])) == 2
        assert plant.simulator("a").outputs[1] == plant.value("a.one") == 0x1234


@on_virtual_clock
async def test_without_retries_it_fails_and_the_tag_shows_what_the_board_took():
    plant = Plant(MAPPING.replace("timeout: 50ms", "retries: 0"))
    plant.station("a").simulator = Mishearing(4, 12)
    async with plant:
        with pytest.raises(BridgeError, match="echoed as 12"):
            await plant.write("a.one", 0x1234)
        await until(lambda: plant.value("a.one") == 0x123C)


@pytest.mark.parametrize(("spoiled_byte", "is_done"), [(18, False), (8, True)])
@on_virtual_clock
async def test_all_to_minimum_goes_out_once_whatever_is_lost(spoiled_byte, is_done):
    class LosesAnEcho(Lda420Simulator):
        to_lose = spoiled_byte

        def hear(self, byte, now, marked):
            speech = super().hear(byte, now, marked)
            if byte != self.to_lose:
                return speech
            self.to_lose = None
            return Speech(b"")

    async with Plant(MAPPING.replace("100ms", "60s")) as plant:
        plant.station("a").simulator = board = LosesAnEcho(130, 19200)
        board.outputs[3] = 500
        (outcome,) = await asyncio.gather(plant.call("a.minimum"), return_exceptions=True)
        assert outcome == {} if is_done else isinstance(outcome, OutcomeUnknown)
        assert plant.requests().count(bytes([18])) == 1
        assert board.outputs[3] == 0


@on_virtual_clock
async def test_a_power_cycle_shows_and_spares_the_neighbour():
    async with Plant(MAPPING) as plant:
        await plant.write("a.one", 500)
        await plant.write("b.one", 600)
        plant.faults("a").silent = True
        await until(lambda: plant.quality("a.one") is Quality.NO_ANSWER)
        assert plant.value("b.one") == 600
        plant.station("a").simulator = Lda420Simulator(130, 19200, channels=2)
        plant.faults("a").silent = False
        await until(lambda: plant.quality("a.eight") is Quality.NO_SUCH_POINT)
        await until(lambda: plant.reading("a.one").value == 0)
        with pytest.raises(NoSuchPoint, match="ch1, ch2"):
            await plant.write("a.eight", 1)


@on_virtual_clock
async def test_an_adapter_that_hears_itself():
    async with Plant(MAPPING.replace("timeout: 50ms", "echo: true")) as plant:
        await plant.write("a.one", 0x1111)
        assert (plant.value("a.one"), plant.value("a._errors")) == (0x1111, 0)


@on_virtual_clock
async def test_the_shipped_mapping_runs():
    async with Plant((Path(__file__).parents[3] / "mappings/lda420.yaml").read_text()) as plant:
        await plant.write("valves.steam", 50)
        await plant.write("valves.green_led", True)
        assert plant.value("valves.steam_current") == pytest.approx(12, abs=0.001)
        assert plant.value("valves.status") == 2


@on_virtual_clock
async def test_what_a_command_changed_is_served_by_the_time_that_it_is_done():
    async with Plant(MAPPING) as plant:
        await plant.write("a.one", 999)
        await plant.call("a.minimum")
        assert plant.value("a.one") == 0
