"""The driver under the real engine, against the simulator."""

import asyncio
import math
from pathlib import Path
from random import Random

import pytest

from bridge.model import BridgeError, OutcomeUnknown, Quality, Refused, WrongState
from devices.sestilio.simulator import SestilioSimulator
from tests.support.clock import now, on_virtual_clock, until
from tests.support.plant import Plant

COMMANDS = "sample sample_both step_response generate generate_both stop move calibrate pulse_power"
COMMANDS += " ram_read ram_write eeprom_read eeprom_write"


def mapping(baud=9600, options="{}"):
    commands = ", ".join(f"{name}: {{command: {name}}}" for name in COMMANDS.split())
    return f"""
        lines:
          chain: {{port: /dev/null, baud: {baud}}}
        devices:
          a:
            driver: sestilio
            line: chain
            poll: 500ms
            options: {options}
            tags:
              near: {{point: ain4, args: {{gain: 2}}}}
              near2: {{point: ain5}}
              far: {{point: ain12}}
              switches: {{point: opto_in}}
              out: {{point: dac0, write: true}}
              valve: {{point: power1, write: true}}
            commands: {{{commands}}}
          b:
            driver: sestilio
            line: chain
            address: B
            poll: 500ms
            tags:
              near: {{point: ain4}}
              out: {{point: dac0, write: true}}
    """


HELD = {"a.near": 1.0, "a.near2": 2.0, "a.far": 3.0, "a.switches": 40, "b.near": 5.0}


def held_plant(**settings):
    plant = Plant(mapping(**settings))
    plant.simulator("a").board.bench.held_inputs = {4: 1.0, 5: 2.0, 12: 3.0, 6: 0.5}
    plant.simulator("a").board.bench.held_opto = 40
    plant.simulator("b").board.bench.held_inputs = {4: 5.0}
    return plant


def begin(plant, command, **args):
    return asyncio.create_task(plant.call(command, **args))


@on_virtual_clock
async def test_chained_units_keep_apart():
    async with held_plant() as plant:
        await plant.write("b.out", 2.43)
        assert {tag: plant.value(tag) for tag in HELD} == HELD
        assert [plant.simulator(unit).board.dac_codes[0] for unit in "ab"] == [0, 2048]
        assert plant.quality("a.out") is Quality.UNKNOWN


@on_virtual_clock
async def test_a_long_capture_leaves_the_rest_fresh_and_is_not_disturbed():
    async with held_plant() as plant:
        capture = begin(plant, "a.sample", channel=6, gain=8, period=0.01, count=1000)
        await asyncio.sleep(2)
        assert plant.quality("a.near") is Quality.STALE
        while not capture.done():
            polled = len(plant.requests(b" 0v1"))
            await asyncio.sleep(1)
            assert len(plant.requests(b" 0v1")) > polled
            assert [plant.value(tag) for tag in ("a.far", "a.switches", "b.near")] == [3, 40, 5]
            if plant.requests(b" 0R000160"):
                assert plant.value("a.near") == 1
        assert capture.result()["volts"] == pytest.approx([0.5] * 1000, abs=1e-4)
        assert plant.value("a._errors") == 0


@pytest.mark.parametrize("options", ["{}", "{binary: true}", "{byte_order: little, pair_layout: halves}"])
@on_virtual_clock
async def test_step_response_and_waveforms(options):
    async with held_plant(options=options) as plant:
        results = await plant.call("a.step_response", volts=2.43, period=0.005, count=60)
        assert results["volts0"] == pytest.approx([2.43] * 60, abs=1e-3)
        assert results["volts1"] == pytest.approx([2.43 * (1 - math.exp(-n / 10)) for n in range(60)], abs=1e-3)
        assert plant.value("a.out") == pytest.approx(2.43, abs=1e-5)
        await plant.call("a.generate_both", volts0=[0] * 99 + [1.215], volts1=[1] * 99 + [2.43], period=0.01)
        assert plant.simulator("a").board.dac_codes == [1024, 2048]
        assert plant.quality("a.out") is Quality.UNKNOWN


@on_virtual_clock
async def test_a_capture_waits_for_its_trigger_and_never_returns_the_one_before():
    async with held_plant() as plant:
        assert (await plant.call("a.sample", channel=5, period=0.001, count=3, trigger="inta"))["volts"][0] > 1.99
        plant.simulator("a").board.bench.gives_triggers = False
        with pytest.raises(Refused, match="no trigger came within 3 s"):
            await plant.call("a.sample", channel=4, period=0.001, count=3, trigger="p46_low", wait=3)
        assert plant.simulator("a").board.run is None


@pytest.mark.parametrize("seen_first", [b" 0S", b" 0R"])
@on_virtual_clock
async def test_a_reset_fails_the_capture(seen_first):
    async with held_plant() as plant:
        capture = begin(plant, "a.sample", channel=6, period=0.01, count=100)
        await until(lambda: plant.requests(seen_first))
        plant.station("a").simulator = SestilioSimulator()
        with pytest.raises(Refused, match="reset"):
            await capture


@on_virtual_clock
async def test_the_timer_takes_one_command_and_stop_always_gets_through():
    async with held_plant() as plant:
        move = begin(plant, "a.move", steps0=10**6)
        await asyncio.sleep(1)
        with pytest.raises(WrongState, match="in use for a move"):
            await plant.call("a.pulse_power", output=1, initial=True, final=False, duration=0.1)
        await plant.call("a.stop")
        with pytest.raises(Refused, match="stopped before its end"):
            await move
        motor = plant.simulator("a").board.motors[0]
        stopped_at = motor.position
        await plant.call("a.move", direction0=1, steps0=500)
        assert motor.position == stopped_at - 500


@on_virtual_clock
async def test_a_move_that_outlasts_the_connection_still_holds_the_timer():
    async with held_plant() as plant:
        move = begin(plant, "a.move", steps0=10**6)
        await asyncio.sleep(1)
        plant.faults("a").silent = True
        with pytest.raises(OutcomeUnknown):
            await move
        plant.faults("a").silent = False
        await until(lambda: plant.is_online("a"))
        with pytest.raises(WrongState, match="earlier move"):
            await plant.call("a.move", steps0=1)
        assert len(plant.requests(b" 0x")) == 1


@on_virtual_clock
async def test_writing_a_dac_ends_its_waveform():
    async with held_plant() as plant:
        waveform = begin(plant, "a.generate", volts=[1, 2] * 5, period=1)
        await asyncio.sleep(3)
        await plant.write("a.out", 0)
        with pytest.raises(Refused, match="stopped"):
            await waveform
        await asyncio.sleep(3)
        assert (plant.value("a.out"), plant.simulator("a").board.dac_codes[0]) == (0, 0)


@on_virtual_clock
async def test_a_long_pulse_is_awaited_and_one_whose_ack_is_lost_is_not_sent_again():
    async with held_plant() as plant:
        started, simulator = now(), plant.simulator("a")
        await plant.call("a.pulse_power", output=1, initial=True, final=False, duration=5)
        assert 5 < now() - started < 5.2
        await plant.write("a.valve", True)

        def lose_the_ack(speech):
            return None if speech.delay > 0.05 else speech

        plant.faults("a").spoil = lose_the_ack
        with pytest.raises(OutcomeUnknown):
            await plant.call("a.pulse_power", output=1, initial=True, final=False, duration=0.1)
        await asyncio.sleep(5)
        assert simulator.pulses == len(plant.requests(b" 0A")) == 2
        assert plant.quality("a.valve") is Quality.UNKNOWN


@pytest.mark.parametrize("fault", ["late", "doubled", "lost", "cut", "noise"])
@on_virtual_clock
async def test_faults_never_put_a_value_on_the_wrong_tag(fault):
    async with held_plant() as plant:
        for seed, unit in enumerate("ab"):
            plant.faults(unit).random = Random(seed)
            setattr(plant.faults(unit), fault, 0.05)
        good = 0
        for _ in range(3000):
            await asyncio.sleep(0.02)
            served = {tag: plant.value(tag) for tag in HELD if plant.quality(tag) is Quality.GOOD}
            assert served.items() <= HELD.items()
            good += len(served)
        assert good > 3000 * len(HELD) / 2


@pytest.mark.parametrize("options", ["{}", "{binary: true}"])
@pytest.mark.parametrize("fault", ["late", "doubled", "lost", "cut"])
@on_virtual_clock
async def test_a_block_is_right_or_fails(fault, options):
    async with held_plant(options=options) as plant:
        plant.faults("a").random = random = Random(1)
        plant.faults("a").late_by = (0.1, 0.5)  # any later, and the device is rightly taken for offline
        setattr(plant.faults("a"), fault, 0.03)
        whole = 0
        for address in range(0, 3000, 200):
            data = random.randbytes(200)
            try:
                await plant.call("a.eeprom_write", address=address, data=data)
                assert plant.simulator("a").eeprom[address : address + 200] == data
                assert await plant.call("a.eeprom_read", address=address, count=200) == {"data": tuple(data)}
                whole += 1
            except BridgeError:
                await until(lambda: plant.is_online("a"))
        assert whole > 7


@on_virtual_clock
async def test_the_example_mapping_heats_its_oven_homes_its_stage_and_stops_safe():
    async with Plant((Path(__file__).parents[3] / "mappings/sestilio.yaml").read_text(encoding="utf-8")) as plant:
        await plant.write("rig.oven_target", 60)
        await plant.write("rig.stimulus", 2)
        assert await plant.call("stage.home") == {"found0": True, "found1": True}
        assert (await plant.call("rig.trace"))["volts"] == pytest.approx([2] * 100, abs=0.002)
        await asyncio.sleep(90)
        assert plant.value("rig.oven") == pytest.approx(60, abs=0.3)
        assert 6 <= plant.value("rig.loop_current") <= 18
        board = plant.simulator("rig").board
    assert (board.pids[0].output, board.ports.duty(0)) == ("off", 0)
