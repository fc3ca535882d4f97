from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.driver.testing import parse_in_any_split
from bridge.model import Garbled
from devices.egizmo import protocol
from devices.egizmo.dividers import Dividers, nearest_dividers
from devices.egizmo.protocol import Letter, Message
from tests.devices.egizmo.manual import ACK, LETTERS, MISPRINTED, PRINTED, frame

find_group = partial(protocol.find_value, Letter.READ_GROUP, True)
pieces = st.sampled_from([b"\x02", b"\x10", b"\x03", b"R", b"5", ACK, frame("R5A"), frame("r1"), frame("C0001")])
likely_bytes = st.lists(pieces | st.binary(max_size=2), max_size=8).map(b"".join)
ALLOWED_RATES = {691200 / (a * b) for a in range(1, 65) for b in range(1, 257) if 691200 / (a * b) <= 10_000}


def test_the_letters_are_the_manuals():
    assert set(Letter) == set(LETTERS) == {text[0] for text in PRINTED}


@pytest.mark.parametrize(("text", "printed"), PRINTED.items())
def test_each_printed_frame(text, printed):
    message = Message(Letter(text[0]), text[1:])
    assert protocol.encode(message) == printed
    assert protocol.decode(printed) == message


@pytest.mark.parametrize("printed", MISPRINTED)
def test_the_misprinted_checksums_break_the_manuals_own_rule(printed):
    with pytest.raises(Garbled, match="checksum"):
        protocol.decode(printed)


@given(st.sampled_from(Letter), st.text("0123456789ABCDEF", max_size=4))
def test_messages_round_trip(letter, data):
    assert protocol.decode(protocol.encode(Message(letter, data))) == (letter, data)


@pytest.mark.parametrize("parse", [find_group, protocol.find_acknowledgement, protocol.find_fence_reply])
@given(received=likely_bytes)
def test_any_bytes_in_any_split_give_a_message_or_a_named_error(parse, received):
    try:
        parsed = parse_in_any_split(parse, received)
    except Garbled:
        assert b"\x03" in received
    else:
        assert parsed is None or received[parsed.start : parsed.end].startswith(b"\x02\x10")


@pytest.mark.parametrize("bit", range(64))
def test_no_flipped_bit_gives_another_value(bit):
    damaged = (int.from_bytes(frame("R5A")) ^ 1 << bit).to_bytes(8)
    try:
        parsed = find_group(damaged)
    except Garbled:
        parsed = None
    assert parsed is None or parsed.message == 0x5A


@pytest.mark.parametrize("before", [b"", b"\xff\x00", b"\x02\x10R", frame("r0") + frame("r1")])
def test_noise_and_late_fences_are_skipped(before):
    assert parse_in_any_split(find_group, before + frame("R5A") + b"\x02").message == 0x5A
    assert parse_in_any_split(protocol.find_acknowledgement, before + ACK).start == len(before)


def test_lower_case_digits_are_understood():
    assert find_group(b"\x02\x10R5afa\x03").message == 0x5A


def test_the_manuals_example_of_dividers():
    assert Dividers.decode("25C0") == (37, 192)
    assert Dividers(37, 192).encode() == "25C0"
    assert nearest_dividers(97.3).rate == 691200 / (37 * 192)


def test_the_ends_of_the_range_of_rates():
    assert nearest_dividers(42).encode() == "0000"
    assert nearest_dividers(10_000).rate == 691200 / 70


def test_a_fine_divider_of_0_is_used_only_where_nothing_else_will_do():
    assert nearest_dividers(691200 / 256).encode() == "0280"


@given(st.floats(42, 10_000))
def test_no_allowed_pair_is_nearer(rate):
    dividers = nearest_dividers(rate)
    assert abs(dividers.rate - rate) == min(abs(allowed - rate) for allowed in ALLOWED_RATES)
    assert Dividers.decode(dividers.encode()) == dividers
