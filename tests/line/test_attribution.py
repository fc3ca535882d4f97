"""A reply is credited to the request that caused it, or to none."""

import asyncio

import pytest
import structlog

from bridge.driver import Speech
from bridge.model import Quality
from tests.support.clock import now, on_virtual_clock, until
from tests.support.drives import drives, misattributed, parameters, record
from tests.support.scripted import frame

BUSY_DRIVE = f"poll: continuous, tags: {{{parameters(4)}}}"


def all_good(plant, device="a", count=4):
    return all(plant.quality(f"{device}.p{number}") is Quality.GOOD for number in range(count))


FAULTS = {
    "lost": lambda reply: None,
    "cut short": lambda reply: Speech(reply[:-2]),
    "damaged": lambda reply: Speech(reply[:4] + b"9" + reply[5:]),
    "from another address": lambda reply: Speech(frame(6, "07999")),
    "after another address's": lambda reply: Speech(frame(6, "07999") + reply),
    "after noise": lambda reply: Speech(b"\xff\x06\x00\x04" + reply),
    "doubled": lambda reply: Speech(reply * 2),
    "tripled": lambda reply: Speech(reply * 3),
    "followed by a wrong one": lambda reply: Speech(reply + frame(6, "06999")),
    **{
        f"late by {delay}": lambda reply, delay=delay: Speech(reply, delay)
        for delay in (0.19, 0.2, 0.205, 0.21, 0.3, 0.41, 0.62, 1, 3, 20)
    },
}


@pytest.mark.parametrize("piece_size", [1, 9, 16])
@pytest.mark.parametrize("fault", FAULTS)
@on_virtual_clock
async def test_one_bad_reply_never_shifts_the_others(fault, piece_size):
    async with drives(a=BUSY_DRIVE) as plant:
        plant.simulated.buses["bus"].piece_size = piece_size
        published = record(plant)
        plant.simulator("a").bend_once("PA01", FAULTS[fault])
        await asyncio.sleep(26 if "20" in fault else 8)
        assert misattributed(published) == []
        assert all_good(plant)


@pytest.mark.parametrize("gap", [0, 0.0001, 0.003, 0.05])
@on_virtual_clock
async def test_a_copy_is_caught_on_a_port_that_takes_no_time(gap):
    """The copy arrives by itself, after the next request has gone out."""
    async with drives(a=BUSY_DRIVE) as plant:
        bus = plant.simulated.buses["bus"]
        bus.paced, bus.piece_size = False, 8
        drive, published = plant.simulator("a"), record(plant)
        await asyncio.sleep(1)

        def copy_comes_first(first):
            drive.bend_once("PA02", lambda second: Speech(first, gap))
            drive.wake_at, drive.wake = now() + 0.0012 + gap, lambda _: Speech(frame(6, "06102"))
            return Speech(first, 0.001)

        drive.bend_once("PA01", copy_comes_first)
        await asyncio.sleep(1)
        assert misattributed(published) == []
        assert all_good(plant)


@pytest.mark.parametrize("poll", ["continuous", "1s"])
@on_virtual_clock
async def test_a_copy_is_caught_that_comes_just_when_the_next_reply_is_due(poll):
    async with drives(a=f"poll: {poll}, tags: {{{parameters(4)}}}") as plant:
        drive, published = plant.simulator("a"), record(plant)
        owed = []

        def copy_one_and_stay_behind(command, reply):
            if command == "PA01" and not owed:
                owed.append(reply)
            elif len(owed) == 1:
                owed.append(reply)
                drive.wake_at, drive.wake = now() + 0.02, lambda _: Speech(reply)
                return Speech(owed[0], 0.001)
            return Speech(reply, 0.001)

        await asyncio.sleep(2)
        drive.bend = copy_one_and_stay_behind
        await asyncio.sleep(3)
        assert len(owed) == 2
        assert misattributed(published) == []
        assert all_good(plant)


@on_virtual_clock
async def test_a_copy_is_not_believed_when_the_true_reply_is_lost():
    async with drives(a=BUSY_DRIVE) as plant:
        plant.simulated.buses["bus"].piece_size = 1
        drive, published = plant.simulator("a"), record(plant)

        def double_it_and_lose_the_next(reply):
            drive.bend_once("PA02", lambda reply: None)
            return Speech(reply * 2, 0.001)

        drive.bend_once("PA01", double_it_and_lose_the_next)
        await asyncio.sleep(2)
        assert misattributed(published) == []
        assert plant.value("a._errors") == 1
        assert all_good(plant)


@on_virtual_clock
async def test_equal_values_on_a_port_that_beats_the_wire_are_no_fault():
    plant = drives(a=BUSY_DRIVE)
    plant.simulated.buses["bus"].paced = False
    plant.simulator("a").values.update(dict.fromkeys(["PA00", "PA01", "PA02", "PA03"], "555"))
    async with plant:
        await asyncio.sleep(2)
        assert (plant.value("a._errors"), len(plant.requests(b"TYPE"))) == (0, 1)


@on_virtual_clock
async def test_a_late_fence_is_not_taken_for_a_newer_one():
    """Two fences are out; the first is answered, the second only after the next request has timed out."""
    async with drives("retries: 10", a=BUSY_DRIVE) as plant:
        drive, published = plant.simulator("a"), record(plant)
        delays = iter([None, 0.3, 0.85, 0.9, 0.9])

        def bend(command, reply):
            delay = next(delays, 0.001)
            return None if delay is None else Speech(reply, delay)

        drive.bend = bend
        await asyncio.sleep(10)
        assert misattributed(published) == []
        assert all_good(plant)


@on_virtual_clock
async def test_a_device_that_always_doubles_is_still_read_right():
    async with drives(a=BUSY_DRIVE) as plant:
        published = record(plant)
        plant.simulator("a").bend = lambda command, reply: Speech(reply * 2, 0.001)
        await asyncio.sleep(10)
        assert misattributed(published) == []
        assert all_good(plant)


@on_virtual_clock
async def test_a_glitch_after_each_reply_costs_no_fence():
    async with drives(a=BUSY_DRIVE) as plant:
        plant.simulator("a").bend = lambda command, reply: Speech(reply + b"\xff")
        await asyncio.sleep(2)
        assert len(plant.requests(b"TYPE")) == 1
        assert all_good(plant)


@on_virtual_clock
async def test_equal_values_on_a_real_wire_cost_no_time():
    async with drives(a=BUSY_DRIVE) as plant:
        await asyncio.sleep(10)
        distinct = len(plant.traffic)
        plant.simulator("a").values.update(dict.fromkeys(["PA00", "PA01", "PA02", "PA03"], "555"))
        await asyncio.sleep(10)
        assert len(plant.traffic) - distinct >= 0.98 * distinct


@on_virtual_clock
async def test_endless_babble_costs_bounded_time_and_memory():
    async with drives(a=BUSY_DRIVE) as plant:
        plant.simulator("a").bend_once("PA01", lambda reply: Speech(b"\x0606" + b"1" * 20_000))
        assert await until(lambda: not plant.is_online("a")) < 3
        await until(lambda: all_good(plant), within=30)
        assert max(len(entry.received) for entry in plant.traffic) < 1200


@on_virtual_clock
async def test_echo_is_taken_off():
    async with drives("echo: true", a=BUSY_DRIVE) as plant:
        await asyncio.sleep(1)
        assert [plant.value(f"a.p{number}") for number in range(4)] == [100, 101, 102, 103]
        assert plant.value("a._errors") == 0


@on_virtual_clock
async def test_an_echo_that_the_mapping_does_not_mention_is_logged_once():
    plant = drives(a=BUSY_DRIVE)
    plant.simulated.buses["bus"].echo = True
    with structlog.testing.capture_logs() as logs:
        async with plant:
            await asyncio.sleep(1)
    assert sum("set `echo: true`" in entry["event"] for entry in logs) == 1


@on_virtual_clock
async def test_an_echo_that_never_comes_is_logged():
    plant = drives("echo: true", a=BUSY_DRIVE)
    plant.simulated.buses["bus"].echo = False
    with structlog.testing.capture_logs() as logs:
        async with plant:
            assert plant.quality("a.p0") is Quality.NO_ANSWER
    assert sum("remove `echo: true`" in entry.get("reason", "") for entry in logs) == 1


@on_virtual_clock
async def test_the_gap_is_kept_before_each_request():
    async with drives("gap: 80ms", a=BUSY_DRIVE) as plant:
        before = len(plant.traffic)
        await asyncio.sleep(10)
        assert len(plant.traffic) - before == pytest.approx(10 / (0.08 + 17 / 960 + 0.001), abs=2)


@on_virtual_clock
async def test_a_password_reaches_neither_trace_nor_log_even_when_it_comes_late():
    with structlog.testing.capture_logs() as logs:
        async with drives(a="tags: {key: {point: PA98, write: true, max: 9000}}") as plant:
            plant.simulator("a").bend_once("PA98", lambda reply: Speech(reply, 0.3))
            await plant.write("a.key", 4711)
            with pytest.raises(Exception, match="the value is out of range"):
                await plant.write("a.key", 94711)
            await asyncio.sleep(3)
            assert plant.value("a.key") == 4711
    assert "4711" not in repr([entry[:2] for entry in plant.traffic]) + repr(logs)
