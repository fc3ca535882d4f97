"""Every command of RUN mode, with the manual's own bytes wherever it has an example."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.driver import Framing
from bridge.driver.testing import make_driver, tell
from bridge.simulation.bus import Bus
from bridge.simulation.contract import CHECKS
from devices.up25.driver import Up25Driver
from devices.up25.protocol import INT0, Pin
from devices.up25.simulator import Up25Simulator
from tests.devices.up25.manual import ABCDEFGHIJ, codes


def unit(name=None, **configuration):
    simulator = Up25Simulator(name, **configuration)
    simulator.board.inputs = {0: 0xFF, 1: 90 & ~8, 2: 0x80, 3: 1}
    simulator.board.analog, simulator.board.count = {5: 4095}, 23055
    return simulator


@pytest.mark.parametrize(
    ("configuration", "command", "answer"),
    [
        ({}, "82 1", "2 5"),
        ({}, "87 0 15 15 82 0", "0 0"),
        ({}, "82 2", "0 0"),
        ({"converters": 0}, "114 2 7", "1"),
        ({"int0": 0}, "114 3 0", "1"),
        ({}, "68 1 3 5 0", "0"),
        ({"directions": (0x12, 0x34, 0x56)}, "70", "2 1 4 3 6 5"),
        ({}, "102", "2"),
        ({"converters": 5}, "105", "5"),
        ({"eeprom": 1}, "77", "7 1"),
        ({"eeprom": 2}, "77", "0 3"),
        ({"eeprom": 4}, "77", "10 12"),
        ({}, "66", "1"),
        ({}, "73", "15 0 10 5"),
        ({"int0": 0}, "73", "0 0 0 0"),
        ({}, "88 120 73", "0 0 0 0"),
        ({}, "88 88 73", "15 0 10 5"),
        ({}, "81 5", "15 15 15"),
        ({"converters": 6}, "81 5", "0 0 0"),
        ({}, "113 15 0 10 5 81 0", "0 10 5"),
        ({"converters": 5}, "113 15 0 10 5 81 0", "0 0 0"),
    ],
)
def test_answers(configuration, command, answer):
    assert tell(unit(**configuration), codes(command)) == codes(answer)


@pytest.mark.parametrize("command", ["82 3", "114 3 1", "114 0 8", "68 1 3 0 0", "81 11", "76 11 12", "87 0 16 0", "0"])
def test_an_invalid_command_is_ignored_in_silence(command):
    simulator = unit()
    assert tell(simulator, codes(f"{command} 102")) == codes("2")
    assert simulator.board.outputs(0, 1) == 0


def test_writes_and_reset():
    simulator = unit(directions=(255, 0, 255), converters=4)
    board = simulator.board
    assert tell(simulator, codes("87 0 10 5  83 0 0  87 2 15 15  67 2 7  83 1 0  109 1 2 3 4 5 6")) == b""
    assert ([board.outputs(port, 1) for port in range(3)], board.leds) == ([91, 0, 0x4F], 0x654321)
    tell(simulator, codes("65 97"))
    assert (board.outputs(0, 1), board.leds, board.read_counter(1)) == (0, 0, 0)


@pytest.mark.parametrize(
    ("command", "pin", "levels"),
    [
        ("115 3 0 2 3", INT0, "111110000000"),
        ("99 0 7 4 6", Pin(0, 7), "000000000011"),
        ("80 0 2 10 0", Pin(0, 2), "101010101010"),
        ("112 3 0 10 0 9 0", INT0, "101010101000"),
        ("80 0 2 10 0  87 0 0 0", Pin(0, 2), "101010101010"),
        ("80 0 2 10 0  83 0 2", Pin(0, 2), "111111111111"),
        ("80 1 2 10 0", Pin(1, 2), "000000000000"),
    ],
)
def test_timed_outputs_every_100_ms(command, pin, levels):
    simulator = unit(directions=(255, 255, 0), int0=1)
    tell(simulator, codes(command))
    assert "".join(str(int(simulator.board.output(pin, 0.05 + step / 10))) for step in range(12)) == levels


def test_a_pin_that_changes_during_the_debounce_answers_7():
    assert tell(Up25Simulator(), codes("80 0 2 1 0  68 1 2 5 0")) == codes("7")


def test_a_message_keeps_the_eeprom_busy_and_outlives_the_power():
    simulator = unit()
    assert tell(simulator, codes(f"69 0 1 {ABCDEFGHIJ} 66 76 0 1")) == codes("0")
    simulator.power_cycle()
    assert tell(simulator, codes("66 76 0 1"), now=1) == codes(f"1 {ABCDEFGHIJ}")


@pytest.mark.parametrize(
    ("calls", "answers"),
    [
        (["130 82 1", "130", "130"], ["13", "2 5", "13"]),
        (["130 102 73", "130"], ["13", "2"]),
        (["130 102", "131 73", "130"], ["13", "", "2"]),
        (["130 87 0", "130 102", "130 102", "130"], ["13", "13", "13", "2"]),
        (["130" + " 83 0 0" * 8 + " 102", "130"], ["13", "13"]),
    ],
)
def test_a_slave_answers_each_call_with_what_the_one_before_asked(calls, answers):
    simulator = unit(130)
    assert [tell(simulator, codes(call), now) for now, call in enumerate(calls)] == list(map(codes, answers))


@pytest.mark.parametrize(("marked", "answer"), [(True, "13"), (None, "13"), (False, "")])
def test_a_name_needs_its_ninth_bit_wherever_that_can_be_seen(marked, answer):
    bus = Bus(Framing(9600, nine_bit=True))
    bus.attach("unit", unit(130))
    bus.send(codes("130 102"), 0, marked=marked)
    assert bus.collect(1) == codes(answer)


@given(st.sampled_from([None, 130]), st.lists(st.sampled_from([*range(17), 130, *b"WRSCscPprDXxIAaBMELQqmFfi"])))
def test_any_bytes_bring_only_nibbles(name, heard):
    assert all(byte <= 15 for byte in tell(unit(name), bytes(heard)))


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize(("address", "baud"), [(None, 1200), (None, 38400), (128, 1200), (255, 38400)])
def test_driver_and_simulator_keep_the_contract_at_the_extreme_rates(address, baud, check):
    assert check(make_driver(Up25Driver, address, baud)) is None
