"""Each point, command and option, against the manual's frames."""

import pytest

from bridge.driver import Access, SetBaud
from bridge.driver.testing import calling, make_driver, play, point, reading, writing
from bridge.model import FixedPoint, Garbled, OutcomeUnknown, OutOfRange, Refused, Silence, WrongState
from devices.egizmo.driver import EgizmoDriver
from tests.devices.egizmo.manual import ACK, LETTERS, PRINTED, frame


def module(baud=9600, **options):
    return make_driver(EgizmoDriver, None, baud, **options)


def acked(text):
    return PRINTED.get(text, frame(text)), ACK


def answered(text, reply):
    return PRINTED.get(text, frame(text)), frame(reply)


def connected(**options):
    driver = module(**options)
    directions = [acked(f"c{value:02X}{name[-1]}") for name, value in options.items() if name.startswith("dir")]
    play(driver.connect(), [acked("T"), *directions])
    return driver


FENCE, NO_FENCE = (b"\x02\x10r00E4\x03", b"\x02\x10r1B5\x03"), (frame("r00"), b"")
RATE = {"actual_rate": 100.0}

EVERY_COMMAND = {
    "1": (lambda: writing(module(), "P15", True), [acked("115"), answered("R001", "R80")], 0x80),
    "0": (lambda: writing(module(), "P23", False), [acked("023"), answered("R002", "R7F")], 0x7F),
    "B": (lambda: writing(module(), "group2", 0x55), [acked("B552"), answered("R002", "R55")], 0x55),
    "R": (lambda: reading(module(), "group0"), [(PRINTED["R000"], b"\x02\x10RA5DA\x03")], 0xA5),
    "r": (lambda: module().fence(), [FENCE], None),
    "c": (lambda: module(directions2=0xF0).connect(), [acked("T"), acked("cF02")], "e-Gizmo Serial I/O"),
    "C": (lambda: reading(module(), "counter99"), [(PRINTED["C99"], b"\x02\x10C12341F\x03")], 0x1234),
    "Z": (lambda: calling(module(), "clear_counter", counter=25), [acked("Z25")], None),
    "P": (
        lambda: calling(module(), "start_pulses", rate=100, steps=4096),
        [acked("F20D8"), acked("S1000"), acked("P")],
        RATE,
    ),
    "p": (lambda: calling(module(), "stop_pulses"), [acked("p")], None),
    "F": (lambda: calling(module(), "set_pulse_rate", rate=100.01), [(b"\x02\x10F20D836\x03", ACK)], RATE),
    "S": (lambda: calling(module(), "set_pulse_steps", steps=4096), [acked("S1000")], None),
    "H": (lambda: calling(module(), "set_baud", baud=28800), [(PRINTED["H"], b""), acked("T")], None),
    "L": (lambda: calling(module(28800), "set_baud", baud=9600), [(PRINTED["L"], b""), acked("T")], None),
    "T": (lambda: calling(module(), "test_link"), [acked("T")], None),
}


@pytest.mark.parametrize("letter", LETTERS)
def test_every_command_is_within_a_users_reach(letter):
    operation, script, expected = EVERY_COMMAND[letter]
    assert play(operation(), script) == expected


@pytest.mark.parametrize(
    ("name", "question", "reply", "expected"),
    [
        ("P00", "R000", "R01", True),
        ("P07", "R000", "R7F", False),
        ("p8", "R001", "R01", True),
        ("P23", "R002", "R80", True),
        ("P27", "R003", "R08", True),
        ("group3", "R003", "RF5", 5),
        *((f"group{group}", f"R00{group}", "RC3", 0xC3) for group in range(4, 10)),
        *((f"counter{number}", f"C{number}", "CFFFF", 65535) for number in (25, 26, 27)),
    ],
)
def test_reads(name, question, reply, expected):
    assert play(reading(module(), name), [answered(question, reply)]) == expected


def test_the_framing_is_8n2():
    assert str(module().framing()) == "9600 8N2"


def test_a_groups_bits_share_its_request():
    driver = module()
    assert len({driver.request_for(point(driver, name)) for name in ("P08", "P15", "group1")}) == 1


@pytest.mark.parametrize("reply", [ACK, frame("C0012"), frame("R123"), b"\x02\x10R1200\x03", b"\x02\x11R12C8\x03"])
def test_a_reply_that_is_no_answer_is_a_fault(reply):
    with pytest.raises(Garbled):
        play(reading(module(), "group0"), [(frame("R000"), reply)])


def test_a_value_is_no_acknowledgement():
    with pytest.raises(Garbled):
        play(calling(module(), "stop_pulses"), [answered("p", "R00")])


def test_checksums_of_replies_can_be_ignored():
    assert play(reading(module(verify_checksums=False), "group0"), [(frame("R000"), b"\x02\x10R1200\x03")]) == 0x12


def test_without_directions_connecting_only_tests_the_link():
    assert play(module().connect(), [acked("T")])


def test_identify_only_reads_and_stays_at_the_present_rate():
    assert play(module(28800, directions0=0).identify(), [FENCE, acked("T")])
    with pytest.raises(Silence):
        play(module(28800).identify(), [NO_FENCE])


@pytest.mark.parametrize(
    ("operation", "script"),
    [
        (lambda driver: reading(driver, "P00"), [answered("R000", "R00")]),
        (lambda driver: writing(driver, "P18", True), [acked("118"), answered("R002", "R04")]),
        (lambda driver: calling(driver, "stop_pulses"), [acked("p")]),
    ],
)
def test_directions_go_out_again_once_after_a_fence(operation, script):
    driver = connected(directions0=0xFF, directions2=0xF0)
    play(driver.fence(), [FENCE])
    first = play(operation(driver), [acked("cFF0"), acked("cF02"), *script])
    assert play(operation(driver), script) == first


@pytest.mark.parametrize(("baud", "order"), [(28800, "H"), (9600, "L")])
def test_the_fence_fetches_a_module_from_the_other_rate(baud, order):
    assert play(module(baud).fence(), [NO_FENCE, FENCE, (PRINTED[order], b""), FENCE]) is None


def test_a_search_that_finds_nothing_ends_at_the_configured_rate():
    fence = module(28800).fence()
    next(fence)
    assert fence.throw(Silence()) == SetBaud(9600)
    fence.send(True)
    assert fence.throw(Silence()) == SetBaud(28800)
    with pytest.raises(Silence):
        fence.send(True)


def test_there_is_no_search_where_the_port_has_no_say():
    fence = module(28800).fence()
    next(fence)
    fence.throw(Silence())
    with pytest.raises(Silence):
        fence.send(False)


def test_a_change_of_rate_that_the_port_cannot_follow_is_not_reported_done():
    call = calling(module(), "set_baud", baud=28800)
    assert [next(call) for _ in range(3)][-1] == SetBaud(28800)
    with pytest.raises(OutcomeUnknown, match="terminal server"):
        call.send(False)


@pytest.mark.parametrize("name", ["P20", "P24", "group0", "group3"])
def test_a_known_input_is_read_only(name):
    driver = connected(directions0=0xFF, directions2=0xF0)
    assert driver.access(point(driver, name)) is Access.READ
    with pytest.raises(FixedPoint, match="is an input"):
        play(writing(driver, name, 1), [])


def test_a_mixed_group_is_checked_on_its_outputs_only():
    driver = connected(directions2=0xF0)
    assert play(writing(driver, "group2", 0x55), [acked("B552"), answered("R002", "RA5")]) == 0xA5


def test_a_write_that_was_acknowledged_but_not_taken_is_refused():
    with pytest.raises(Refused, match=r"P16, P18 did not follow.*directions2"):
        play(writing(module(), "group2", 0x55), [acked("B552"), answered("R002", "R50")])


def test_known_directions_are_sent_again_before_such_a_write_is_given_up():
    failing = [acked("118"), answered("R002", "R00")]
    with pytest.raises(Refused, match="short circuit"):
        play(writing(connected(directions2=0xF0), "P18", True), [*failing, acked("cF02"), *failing])


@pytest.mark.parametrize(("name", "sent"), [("P08", "008"), ("group4", "B004")])
def test_the_read_back_can_be_left_to_the_engine(name, sent):
    assert play(writing(module(verify_writes=False), name, 0), [acked(sent)]) is None


@pytest.mark.parametrize(("before", "after"), [("05", "00"), ("05", "01"), ("05", "10"), ("00", "01")])
def test_clearing_an_edge_memory_allows_for_new_edges(before, after):
    script = [answered("R007", "R" + before), acked("B007"), answered("R007", "R" + after)]
    assert play(writing(module(), "group7", 0), script) == int(after, 16)
    assert play(calling(module(), "clear_edges", group=7), script) is None


@pytest.mark.parametrize(("value", "held"), [(0, "R05"), (1, "R00")])
def test_an_edge_memory_that_shows_no_change_is_not_reported_done(value, held):
    with pytest.raises(Refused, match="did not take it"):
        play(writing(module(), "group4", value), [answered("R004", held), acked(f"B0{value}4"), answered("R004", held)])


def test_a_start_repeats_the_settings_that_were_last_made():
    driver = module()
    play(calling(driver, "set_pulse_rate", rate=100), [acked("F20D8")])
    play(calling(driver, "set_pulse_steps", steps=0), [acked("S0000")])
    assert play(calling(driver, "start_pulses"), [acked("F20D8"), acked("S0000"), acked("P")]) == RATE


def test_the_generator_does_not_start_on_settings_in_doubt():
    driver = module()
    with pytest.raises(OutcomeUnknown, match="not started"):
        play(calling(driver, "start_pulses", rate=100, steps=1), [acked("F20D8"), (frame("S0001"), b"")])
    with pytest.raises(WrongState, match="give steps"):
        play(calling(driver, "start_pulses"), [])


@pytest.mark.parametrize(
    "operation",
    [
        lambda: writing(module(), "group0", 256),
        lambda: writing(module(), "P00", 2),
        lambda: calling(module(), "set_pulse_rate", rate=10_001),
        lambda: calling(module(), "start_pulses", rate=41, steps=1),
        lambda: calling(module(), "set_pulse_steps", steps=65536),
        lambda: calling(module(), "clear_counter", counter=24),
        lambda: calling(module(), "clear_edges", group=2),
        lambda: calling(module(), "set_baud", baud=19200),
    ],
)
def test_out_of_range_is_refused_before_any_byte(operation):
    with pytest.raises(OutOfRange):
        play(operation(), [])
