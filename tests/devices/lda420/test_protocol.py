import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.driver.testing import parse_in_any_split
from bridge.model import Garbled
from devices.lda420 import protocol
from tests.devices.lda420.manual import COMMANDS, CURRENTS

likely_bytes = st.lists(st.sampled_from([0, 1, 2, 8, 15, 16, 22, 130, 255]), max_size=10).map(bytes) | st.binary()


@pytest.mark.parametrize(("milliamperes", "raw"), CURRENTS)
def test_the_manuals_table_of_currents(milliamperes, raw):
    assert protocol.to_raw(milliamperes) == raw
    assert protocol.to_current(raw) == pytest.approx(milliamperes, abs=8 / 65535 + 1e-9)


def test_the_ten_commands_have_the_manuals_shapes():
    shapes = {code: ((len(request) - 1) // 2, len(reply) // 2) for code, (request, reply) in COMMANDS.items()}
    assert shapes == protocol.SHAPES


@given(st.integers(0, 65535))
def test_a_count_survives_the_trip_through_milliamperes(raw):
    assert protocol.to_raw(protocol.to_current(raw)) == raw


@given(st.binary())
def test_nibbles_round_trip(data):
    assert protocol.from_nibbles(protocol.to_nibbles(data)) == data


@given(likely_bytes, st.integers(0, 2))
def test_any_bytes_give_the_echo_or_a_named_error(received, results):
    try:
        parsed = parse_in_any_split(lambda data: protocol.find_echo(1, results, data), received)
    except Garbled:
        assert received[0] != 1 or max(received[: 1 + 2 * results]) > 15
    else:
        assert (parsed is None) == (len(received) <= 2 * results)


@given(likely_bytes)
def test_the_fence_finds_its_reply_behind_any_bytes(late):
    parsed = parse_in_any_split(lambda data: protocol.find_name_reply(130, data), late + bytes([22, 8, 2]))
    assert parsed.message == 130


def test_the_fence_does_not_take_another_boards_reply():
    assert protocol.find_name_reply(130, bytes([22, 8, 3])) is None
    assert protocol.find_name_reply(255, bytes([22, 8, 3])).message == 131


def test_a_read_that_is_damaged_into_command_18_says_so():
    with pytest.raises(Garbled, match="every output to 4 mA"):
        protocol.find_echo(16, 0, bytes([18]))
