"""Every command of RUN mode, with the manual's own bytes wherever it has an example."""

import pytest

from bridge.driver import Access, Framing, Pause, Uncertain
from bridge.driver.testing import calling, make_driver, play, point, reading, writing
from bridge.model import CutShort, FixedPoint, Garbled, NoSuchPoint, Offline, OutOfRange, Silence, WrongState
from devices.up25.driver import Up25Driver
from tests.devices.up25.manual import ABCDEFGHIJ, DIRECTIONS, LAST, connected, connected_slave, script

ALL_INPUTS, ALL_OUTPUTS = "0 0 0 0 0 0", "15 15 15 15 15 15"
FLUSH = "32 " * 22 + ">"

READS = [
    ("P1", {}, {"directions": ALL_INPUTS}, ["82 1 > 10 5"], 90),
    ("P1.1", {}, {}, ["82 1 > 10 0"], True),
    ("P1.2", {}, {}, ["82 1 > 10 0"], False),
    ("P2", {}, {"converters": 1}, ["82 2 > 15 15"], 0xF0),
    ("INT0", {}, {"int0": 0}, ["114 3 0 > 1"], True),
    ("P1.3", {"debounce": 0.05}, {}, ["68 1 3 5 0 > 0"], False),
    ("P1.3", {"debounce": 0.041}, {}, ["68 1 3 5 0 > 1"], True),
    ("INT0", {"debounce": 2.55}, {"int0": 0}, ["68 3 0 15 15 > 7"], Uncertain(None)),
    ("counter", {}, {}, ["73 > 15 0 10 5"], 23055),
    ("adc5", {}, {}, ["81 5 > 15 15 3"], 0x3FF),
    ("adc10", {}, {}, ["81 10 > 15 15 15"], 4095),
    ("message16", {}, {}, ["66 > 0", "66 > 1", f"76 0 1 > {ABCDEFGHIJ}", f"77 > {LAST}"], "ABCDEFGHIJ"),
    ("eeprom_ready", {}, {}, ["66 > 1"], True),
    ("last_message", {}, {}, ["77 > 0 3"], 48),
    ("P1_config", {}, {}, [f"70 > {DIRECTIONS}"], 240),
    ("INT0_config", {}, {}, ["102 > 2"], 2),
    ("converters", {}, {"converters": 5}, ["105 > 5"], 5),
]
WRITES = [
    ("P0", 90, {}, "87 0 10 5"),
    ("P0.4", True, {}, "83 0 4"),
    ("P2.7", False, {"directions": ALL_OUTPUTS, "converters": 5}, "67 2 7"),
    ("INT0", True, {"int0": 1}, "83 3 0"),
    ("dac", 23055, {}, "113 15 0 10 5"),
    ("leds", 0x654321, {}, "109 1 2 3 4 5 6"),
]
CALLS = [
    ("reset", {}, 1, ["65 97 >", f"77 > {LAST}"]),
    ("clear_counter", {}, 2, [f"88 120 77 > {LAST}"]),
    ("timed_set", {"port": 3, "bit": 0, "duration": 0.5}, 1, [f"115 3 0 2 3 77 > {LAST}"]),
    ("timed_clear", {"bit": 7, "duration": 1}, 1, [f"99 0 7 4 6 77 > {LAST}"]),
    ("square_wave", {"bit": 2, "period": 0.2}, 1, [f"80 0 2 10 0 77 > {LAST}"]),
    ("timed_square_wave", {"port": 3, "bit": 0, "period": 0.2, "changes": 10}, 1, [f"112 3 0 10 0 9 0 77 > {LAST}"]),
]
STORING = ["66 > 1", f"69 0 1 {ABCDEFGHIJ} >", f"77 > {LAST}", "66 > 1", f"76 0 1 > {ABCDEFGHIJ}", f"77 > {LAST}"]


def test_the_tables_hold_every_code_of_run_mode():
    requests = [each for row in (*READS, *CALLS) for each in row[3]] + [row[3] for row in WRITES] + STORING
    assert {int(request.split()[0]) for request in requests} == set(b"WRSCscPprDXIABMELQqmFfi")


@pytest.mark.parametrize(("name", "args", "unit", "exchanges", "expected"), READS)
def test_reads(name, args, unit, exchanges, expected):
    assert play(reading(connected(**unit), name, **args), script(*exchanges)) == expected


@pytest.mark.parametrize(("name", "value", "unit", "command"), WRITES)
def test_a_write_is_known_only_once_the_read_behind_it_is_answered(name, value, unit, command):
    driver = connected(**unit)
    play(writing(driver, name, value), script(f"{command} 77 > {LAST}"))
    assert driver.outputs
    with pytest.raises(Silence):
        play(writing(driver, name, value), script(f"{command} 77 >"))
    assert not driver.outputs


@pytest.mark.parametrize(("name", "args", "int0", "exchanges"), CALLS)
def test_commands(name, args, int0, exchanges):
    assert play(calling(connected(int0=int0), name, **args), script(*exchanges)) is None


def test_a_message_is_stored_when_the_eeprom_is_ready_and_then_read_back():
    driver = connected()
    stored = play(writing(driver, "message16", "ABCDEFGHIJ"), script(*STORING))
    assert driver.extract(point(driver, "message16"), stored) == "ABCDEFGHIJ"


def test_a_message_that_reads_back_wrong_is_a_fault():
    with pytest.raises(Garbled, match="reads back"):
        play(writing(connected(), "message16", "ABCDEFGHIJ"), script(*STORING[:4], "76 0 1 >" + " 2" * 20))


def test_an_eeprom_that_stays_busy_is_neither_read_nor_written():
    for operation in (reading(connected(), "message0"), writing(connected(), "message0", "x")):
        with pytest.raises(WrongState, match="busy"):
            play(operation, script(*["66 > 0"] * 50))


def test_a_mixed_port_shows_its_inputs_but_is_in_doubt_until_all_its_outputs_are_known():
    driver = connected()
    play(writing(driver, "P1.4", True), script(f"83 1 4 77 > {LAST}"))
    assert play(reading(driver, "P1"), script("82 1 > 5 0")) == Uncertain(0x15, outputs_unknown=True)
    assert play(reading(driver, "P1.4"), script("82 1 > 5 0")) is True
    play(writing(driver, "P1", 0xAF), script(f"87 1 15 10 77 > {LAST}"))
    assert play(reading(driver, "P1"), script("82 1 > 5 0")) == 0xA5


def test_reset_makes_every_output_known():
    driver = connected(int0=1, converters=2)
    play(calling(driver, "reset"), script("65 97 >", f"77 > {LAST}"))
    pins = [f"P0.{bit}" for bit in range(8)] + [f"P1.{bit}" for bit in range(4, 8)]
    assert driver.outputs == dict.fromkeys([*pins, "INT0", "dac"], 0)


def test_a_timed_output_is_unknown_until_its_time_is_up():
    driver = connected()
    driver.outputs["P0.7"] = True
    command = calling(driver, "timed_clear", bit=7, duration=1)
    next(command)
    pause = command.send(b"\0\3")
    assert isinstance(pause, Pause)
    assert (pause.seconds > 1, driver.outputs) == (True, {})
    play(command, [])
    assert driver.outputs == {"P0.7": True}


def test_writing_a_port_stops_the_timers_on_it():
    driver = connected()
    play(calling(driver, "square_wave", bit=2, period=0.2), script(f"80 0 2 10 0 77 > {LAST}"))
    play(writing(driver, "P0", 0), script(f"87 0 0 0 67 0 2 77 > {LAST}"))
    assert play(writing(driver, "P0", 0), script(f"87 0 0 0 77 > {LAST}")) is not None


def test_the_option_stops_timers_that_we_never_saw_start():
    driver = connected(directions="3 0 0 0 0 0", stop_timers=True)
    play(writing(driver, "P0", 1), script(f"87 0 1 0 83 0 0 67 0 1 77 > {LAST}"))
    assert driver.outputs == {"P0.0": True, "P0.1": False}


@pytest.mark.parametrize(
    ("operation", "unit", "error"),
    [
        (lambda driver: writing(driver, "P0", 256), {}, OutOfRange),
        (lambda driver: writing(driver, "dac", 65536), {}, OutOfRange),
        (lambda driver: writing(driver, "leds", 2**23), {}, OutOfRange),
        (lambda driver: writing(driver, "message0", "x" * 11), {}, OutOfRange),
        (lambda driver: writing(driver, "message0", "€"), {}, OutOfRange),
        (lambda driver: writing(driver, "message49", "x"), {}, NoSuchPoint),
        (lambda driver: writing(driver, "P1.0", True), {}, FixedPoint),
        (lambda driver: writing(driver, "P2", 1), {"converters": 0}, FixedPoint),
        (lambda driver: writing(driver, "P2.7", True), {"directions": ALL_OUTPUTS, "converters": 2}, NoSuchPoint),
        (lambda driver: writing(driver, "INT0", True), {}, NoSuchPoint),
        (lambda driver: writing(driver, "dac", 1), {"converters": 5}, NoSuchPoint),
        (lambda driver: writing(driver, "leds", 1), {"converters": 3}, NoSuchPoint),
        (lambda driver: calling(driver, "clear_counter"), {"int0": 0}, NoSuchPoint),
        (lambda driver: calling(driver, "timed_set", port=1, bit=4, duration=1), {}, OutOfRange),
        (lambda driver: calling(driver, "timed_set", port=3, bit=1, duration=1), {}, OutOfRange),
        (lambda driver: calling(driver, "timed_set", bit=0, duration=2.56), {}, OutOfRange),
        (lambda driver: calling(driver, "timed_set", bit=0, duration=0.015), {}, OutOfRange),
        (lambda driver: calling(driver, "timed_set", bit=0, duration=1), {"directions": ALL_INPUTS}, FixedPoint),
        (lambda driver: calling(driver, "square_wave", bit=0, period=0.05), {}, OutOfRange),
        (lambda driver: calling(driver, "timed_square_wave", bit=0, period=1, changes=1), {}, OutOfRange),
        (lambda driver: calling(driver, "setup_save"), {}, WrongState),
    ],
)
def test_what_the_unit_would_ignore_is_refused_before_any_byte(operation, unit, error):
    with pytest.raises(error):
        play(operation(connected(**unit)), [])


@pytest.mark.parametrize(
    ("name", "args", "unit", "exchange"),
    [
        ("adc0", {}, {"converters": 6}, "81 0 > 0 0 0"),
        ("counter", {}, {"int0": 0}, "73 > 0 0 0 0"),
        ("INT0", {}, {}, "114 3 0 > 0"),
        ("P2", {}, {}, "82 2 > 0 0"),
        ("P2.4", {}, {"converters": 4}, "82 2 > 0 0"),
        ("P0.0", {"debounce": 0.01}, {}, "68 0 0 1 0 > 0"),
        ("message49", {}, {}, f"77 > {LAST}"),
    ],
)
def test_a_zero_from_what_is_switched_off_is_no_value(name, args, unit, exchange):
    with pytest.raises(NoSuchPoint):
        play(reading(connected(**unit), name, **args), script(exchange))


@pytest.mark.parametrize(("name", "exchange"), [("adc0", "81 0 > 1 16 1"), ("eeprom_ready", "66 > 2")])
def test_an_impossible_answer_is_a_fault(name, exchange):
    with pytest.raises(Garbled):
        play(reading(connected(), name), script(exchange))


def test_an_answer_that_may_be_a_late_fence_is_checked():
    driver = connected()
    play(driver.fence(), script(f"70 77 > 1 2 3 {DIRECTIONS} {LAST}"))
    with pytest.raises(Garbled):
        play(reading(driver, "adc0"), script("81 0 > 15 15 0", "77 > 15 0"))


def test_a_value_that_may_be_a_stray_proof_is_asked_for_again():
    assert play(reading(connected(), "adc0"), script(f"81 0 > {LAST} 1", "81 0 > 1 2 3")) == 0x321


def test_the_option_confirms_every_read():
    with pytest.raises(Garbled):
        play(reading(connected(confirm_reads=True), "adc0"), script("81 0 > 9 1 2", "77 > 3 0"))


def test_a_fence_that_is_swallowed_flushes_the_command_that_swallowed_it():
    with pytest.raises(Silence):
        play(connected().fence(), script("70 77 >", FLUSH))


def test_a_changed_configuration_means_connecting_afresh():
    with pytest.raises(Garbled):
        play(reading(connected(), "converters"), script("105 > 3", "105 > 7"))
    with pytest.raises(Offline):
        play(reading(connected(), "converters"), script("105 > 3", "105 > 3"))


def test_a_damaged_configuration_is_not_believed():
    fence = [f"70 77 > {ALL_INPUTS} {LAST}", *[f"70 77 > {DIRECTIONS} {LAST}"] * 2]
    with pytest.raises(Garbled):
        play(make_driver(Up25Driver).identify(), script(*fence, "102 > 2", "105 > 7", "102 > 2", "105 > 5"))


def test_nothing_is_written_before_run_mode_is_identified():
    with pytest.raises(Offline):
        play(writing(make_driver(Up25Driver), "P0.0", True), [])


def test_the_address_chooses_the_protocol():
    single, slave = make_driver(Up25Driver), make_driver(Up25Driver, 200, 38400)
    assert (single.alone, single.framing()) == (True, Framing(9600))
    assert (slave.alone, slave.framing()) == (False, Framing(38400, nine_bit=True))


def test_a_debounced_pin_is_read_only():
    driver = connected()
    assert driver.access(point(driver, "P1.0", debounce=0.05)) is Access.READ


def test_a_slave_answers_n_reads_in_one_call_more_and_13_can_be_a_nibble():
    driver = connected_slave()
    points = [point(driver, name) for name in ("adc1", "counter", "eeprom_ready")]
    calls = script(f"130 81 1 > {LAST}", "130 73 > 13 0 0", "130 66 > 13 13 13 13", "130 77 > 1")
    answers = play(driver.read_many([driver.request_for(each) for each in points]), calls)
    assert list(map(driver.extract, points, answers)) == [13, 0xDDDD, True]


@pytest.mark.parametrize(("name", "command", "error"), [("adc1", "81 1", CutShort), ("eeprom_ready", "66", Garbled)])
def test_the_presence_code_is_never_a_value(name, command, error):
    with pytest.raises(error):
        play(reading(connected_slave(), name), script(f"130 {command} > {LAST}", "130 77 > 13"))


def test_a_slave_that_heard_only_its_name_has_not_taken_the_write():
    driver = connected_slave()
    with pytest.raises(CutShort):
        play(writing(driver, "P0.4", True), script(f"130 83 0 4 77 > {LAST}", "130 77 > 13"))
    assert not driver.outputs


def test_a_slave_that_never_hears_more_than_its_name_points_to_the_adapter():
    with pytest.raises(CutShort, match="native UART"):
        play(make_driver(Up25Driver, 130).fence(), script("130 70 > 13", "130 77 > 13"))
