from contextlib import suppress
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.driver.testing import parse_in_any_split
from bridge.model import Garbled, OutOfRange
from devices.up25 import protocol, setup_mode
from devices.up25.protocol import Pin
from tests.devices.up25.manual import codes

QUERIES = [protocol.COUNTER, protocol.INT0_ROLE, protocol.read_debounced(Pin(1, 3), 5), protocol.read_message(0)]
PARSERS = [
    *(partial(protocol.find_answer, query) for query in QUERIES),
    partial(protocol.find_answer_or_presence, protocol.LAST_MESSAGE),
    partial(protocol.find_landmark, None, 8),
    partial(protocol.find_landmark, b"\0\3", 2),
    setup_mode.find_settings,
    setup_mode.find_verdict,
]
mostly_nibbles = st.lists(st.integers(0, 22) | st.integers(0, 255), max_size=30).map(bytes)


def test_the_example_of_reading_one_bit():
    assert protocol.read_pin(Pin(2, 7)).request == codes("114 2 7")


@given(st.integers(0, 2**24 - 1))
def test_numbers_round_trip(number):
    nibbles = protocol.to_nibbles(number, 6)
    assert max(nibbles) <= 15
    assert protocol.from_nibbles(nibbles) == number


@given(st.text(st.characters(max_codepoint=255), max_size=10))
def test_messages_round_trip_but_for_their_padding(text):
    nibbles = protocol.encode_message(text)
    assert (len(nibbles), protocol.decode_message(nibbles)) == (20, text.rstrip(" \0"))


@pytest.mark.parametrize("number", [-1, 256])
def test_a_number_never_wraps(number):
    with pytest.raises(OutOfRange):
        protocol.to_nibbles(number, 2)


@pytest.mark.parametrize("parse", PARSERS)
@given(received=mostly_nibbles)
def test_any_bytes_in_any_split_give_a_message_or_a_named_error(parse, received):
    with suppress(Garbled):
        parsed = parse_in_any_split(parse, received)
        assert parsed is None or 0 <= parsed.start < parsed.end <= len(received)


@given(mostly_nibbles.filter(lambda stale: not stale.startswith(protocol.NACK)))
def test_a_known_signature_is_found_behind_anything(stale):
    signature = codes("15 15 0 15 0 0 0 3")
    assert protocol.find_landmark(signature, 8, stale + signature).message == signature


def test_a_late_list_of_settings_is_not_taken_for_a_verdict():
    assert setup_mode.find_verdict(codes("2 3 0 128 6 6 6 0 0  21")) == (False, 9, 10)
