"""Each point, command and error code, against frames built here by the manual's rule."""

import pytest

from bridge.driver.testing import calling, make_driver, play, reading, writing
from bridge.model import (
    FixedPoint,
    Garbled,
    Locked,
    NoSuchPoint,
    OutcomeUnknown,
    OutOfRange,
    Refused,
    Silence,
    WrongState,
)
from devices.scs.driver import ScsDriver


def frame(start, text):
    body = bytes([start]) + text.encode() + b"\x04"
    return body + bytes([sum(body) & 0xFF])


def ask(text, address="06"):
    return frame(5, address + text)


def value(text):
    return frame(6, "06" + text)


def status(text):
    return frame(7, "06" + text)


@pytest.fixture
def drive():
    return make_driver(ScsDriver, 6)


TYPE = status("CVA:SW035.01:12,5:500.0:0007")


@pytest.mark.parametrize(
    ("point", "command", "reply", "expected"),
    [
        ("PA10", "PA10", value("50,7"), 50.7),
        ("pa5", "PA05", value("-3"), -3),
        ("PX02", "PX02", value("5000"), 5000),
        ("PZ07", "PZ07", value("1.25"), 1.25),
        ("SW03", "S003", value("4"), 4),
        ("SW26", "S026", value("0x580"), 0x580),
        ("Q012", "Q012", value("-20.5"), -20.5),
        ("GR34", "M034", value("0x3"), 3),
        ("GR07", "M007", value("1480"), 1480),
        ("inputs", "IA00", value("0x32F600"), 0x32F600),
        ("IN13", "IA00", value("0x32F600"), True),
        ("IN11", "IA00", value("0x32F600"), False),
        ("IN31", "IA00", value("0x80000000"), True),
        ("outputs", "OA00", value("0xABC"), 0xABC),
        ("OU02", "OA00", value("0xABC"), True),
        ("alarms2", "A002", value("0x0"), 0),
        ("AL04", "AL04", value("OFF"), False),
        ("AL04", "AL04", value("ON"), True),
        ("AL04", "AL04", value("Act"), False),
        ("AL04_masked", "AL04", value("Act"), True),
        ("AL47_masked", "AL47", value("ON"), False),
        ("packet23_position", "1023", value("20.5:100:2:4,8:"), 20.5),
        ("packet23_speed", "1023", value("20.5:100:2:4,8:"), 100),
        ("packet23_ramp", "1023", value("20.5:100:2:4,8:"), 2),
        ("packet23_accel", "1023", value("20.5:100:2:4,8:"), 4.8),
        ("model", "TYPE", TYPE, "CVA"),
        ("version", "TYPE", TYPE, "SW035.01"),
        ("rated_current", "TYPE", TYPE, 12.5),
        ("rated_voltage", "TYPE", TYPE, 500),
        ("options", "TYPE", TYPE, "0007"),
        ("command_state", "TEST", status("FSTU:BUSY"), 1),
        ("command_state", "TEST", status("FSTU:FAIL"), 3),
    ],
)
def test_reads(drive, point, command, reply, expected):
    assert play(reading(drive, point), [(ask(command), reply)]) == expected


@pytest.mark.parametrize(
    ("point", "number", "text"),
    [
        ("PA10", 50.7, "WA1050.7"),
        ("PX02", 5000, "WX025000"),
        ("PZ01", -0.25, "WZ01-0.25"),
        ("SW31", 1, "B0311"),
        ("SW26", 0x580, "B0260x580"),
        ("Q003", 120.5, "Y003120.5"),
    ],
)
def test_writes(drive, point, number, text):
    assert play(writing(drive, point, number), [(ask(text), status("OK"))]) is None


def test_one_field_of_a_packet_is_sent_with_the_others_as_they_were(drive):
    script = [(ask("1000"), value("7::2:4.8:")), (ask("100020.5::2:4.8:"), status("OK"))]
    assert play(writing(drive, "packet0_position", 20.5), script) is None


def test_or_alone_if_the_option_says_so():
    drive = make_driver(ScsDriver, 6, packet_write="field")
    assert play(writing(drive, "packet0_ramp", 2), [(ask("1000::2::"), status("OK"))]) is None


@pytest.mark.parametrize(("reply", "message"), [("L+ 100.0", "upper limit of 100.0"), ("L- -5", "lower limit of -5")])
def test_a_value_frame_in_answer_to_a_write_is_a_refusal_that_names_the_limit(drive, reply, message):
    with pytest.raises(OutOfRange, match=message):
        play(writing(drive, "PA10", 110), [(ask("WA10110"), value(reply))])


CAUSES = {
    Refused: "EC E7 E14 E20 E99",
    WrongState: "ES E2 E5 E9 EZ0 EZ3 EZ4 EZ5 EZ6 EZ7 EZ8 EZ9 EZ10 EZ11",
    NoSuchPoint: "EU E1 E8 E12 E13",
    Locked: "E3 E4 E10 E11",
    FixedPoint: "E6",
    OutOfRange: "EZ1 EZ2",
}


@pytest.mark.parametrize(
    ("code", "cause"), [(code, cause) for cause, codes in CAUSES.items() for code in codes.split()]
)
def test_error_codes(drive, code, cause):
    with pytest.raises(cause, match=rf"\w+ \w+.* \({code}\)") as raised:
        play(writing(drive, "PA10", 1), [(ask("WA101"), status(code))])
    assert type(raised.value) is cause


@pytest.mark.parametrize(
    ("operation", "command", "reply"),
    [
        (lambda drive: reading(drive, "PA10"), "PA10", status("OK")),
        (lambda drive: reading(drive, "PA10"), "PA10", value("L+ 100")),
        (lambda drive: reading(drive, "PA10"), "PA10", value("OFF")),
        (lambda drive: reading(drive, "AL04"), "AL04", value("12")),
        (lambda drive: reading(drive, "IN00"), "IA00", value("1.5")),
        (lambda drive: writing(drive, "PA10", 1), "WA101", value("1")),
        (lambda drive: writing(drive, "PA10", 1), "WA101", status("CA")),
        (lambda drive: calling(drive, "save"), "EESV", status("OK")),
    ],
)
def test_a_reply_of_the_wrong_kind_is_a_fault(drive, operation, command, reply):
    with pytest.raises(Garbled):
        play(operation(drive), [(ask(command), reply)])


DIRECT_COMMANDS = {
    "EESV": "save",
    "EERD": "restore",
    "EPDF": "restore_defaults",
    "FIOF": "calibrate_current_offset",
    "FEOF": "calibrate_encoder_offset",
    "FROF": "calibrate_resolver_offset",
    "F1OF": "calibrate_in1_offset",
    "F2OF": "calibrate_in2_offset",
    "F3OF": "calibrate_in3_offset",
    "FAOF": "calibrate_all_offset",
    "F1FP": "calibrate_in1_positive_scale",
    "F2FP": "calibrate_in2_positive_scale",
    "F3FP": "calibrate_in3_positive_scale",
    "FAFP": "calibrate_all_positive_scale",
    "F1FN": "calibrate_in1_negative_scale",
    "F2FN": "calibrate_in2_negative_scale",
    "F3FN": "calibrate_in3_negative_scale",
    "FAFN": "calibrate_all_negative_scale",
    "FSTU": "self_tune",
    "FRES": "center_resolver",
    "RSTA": "reset_alarms",
    "ZGOH": "start_homing",
    "ZSTH": "stop_homing",
    "ZGOP": "start_move",
    "ZSTP": "stop_move",
}


def test_the_table_holds_the_25_direct_commands():
    assert {command.code: command.name for command in ScsDriver.commands} == DIRECT_COMMANDS


@pytest.mark.parametrize(("code", "name"), DIRECT_COMMANDS.items())
def test_a_command_is_followed_until_it_is_done(drive, code, name):
    script = [(ask(code), status("CA")), (ask("TEST"), status(f"{code}:BUSY")), (ask("TEST"), status(f"{code}:DONE"))]
    assert play(calling(drive, name), script) is None


@pytest.mark.parametrize(
    ("answer", "error"), [("FSTU:FAIL", Refused), ("ZSTP:DONE", OutcomeUnknown), ("E20", OutcomeUnknown)]
)
def test_an_accepted_command_that_is_not_seen_to_succeed(drive, answer, error):
    with pytest.raises(error):
        play(calling(drive, "self_tune"), [(ask("FSTU"), status("CA")), (ask("TEST"), status(answer))])


def test_a_command_is_not_followed_for_ever():
    drive = make_driver(ScsDriver, 6, command_timeout=1.0)
    with pytest.raises(OutcomeUnknown, match="still busy"):
        play(calling(drive, "save"), [(ask("EESV"), status("CA")), *[(ask("TEST"), status("EESV:BUSY"))] * 10])


def test_a_broadcast_waits_for_no_reply():
    everyone = make_driver(ScsDriver, 0)
    assert play(writing(everyone, "PA10", 2), [(ask("WA102", "00"), b"")]) is None
    assert play(calling(everyone, "stop_move"), [(ask("ZSTP", "00"), b"")]) is None


def test_the_fence_skips_whatever_comes_before_its_reply(drive):
    assert play(drive.identify(), [(ask("TYPE"), value("12") + status("OK") + TYPE)]) == "CVA SW035.01, 12.5 A"
    with pytest.raises(Silence):
        play(drive.fence(), [(ask("TYPE"), b"")])


def test_a_value_too_long_for_a_frame_is_refused_unsent(drive):
    with pytest.raises(OutOfRange):
        play(writing(drive, "PA10", 1e300), [])
