from contextlib import suppress
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.driver.testing import parse_in_any_split
from bridge.model import Garbled, OutOfRange
from devices.sestilio import operations as op
from devices.sestilio import protocol, units
from devices.sestilio.protocol import Answer, Rejection
from tests.devices.sestilio.manual import CODES

OPERATIONS = [value for value in vars(op).values() if isinstance(value, op.Operation)]
LINE_LIKE = st.lists(st.sampled_from([b" ", b"0", b"1", b"\r", b".", b"?", b"!", b"118", b"091", b"\xff"])).map(
    b"".join
)


def reply(received, count=1, code=118):
    parsed = parse_in_any_split(partial(protocol.find_reply, b"0", code, count), received)
    return parsed and parsed.message


def test_the_table_has_the_manuals_codes_and_the_fence_is_none_of_them():
    assert sorted(operation.code for operation in OPERATIONS if operation is not op.FENCE) == sorted(CODES)
    assert op.FENCE.code not in CODES


@pytest.mark.parametrize(
    ("operation", "values", "printed"),
    [
        (op.READ_RAM, (1, 0, 4096), b" 0R10000004096\r"),
        (op.READ_EEPROM, (0, 4096), b" 0E000000004096\r"),
        (op.SAMPLE, (0, 0, 1000, 4096), b" 0S00000000100004096\r"),
        (op.STEP_RESPONSE, (0, 4095, 1000, 8192), b" 0n0409500000010008192\r"),
        (op.GENERATE, (0, 0, 1000, 4096), b" 0f00000000100004096\r"),
    ],
)
def test_the_manuals_long_examples(operation, values, printed):
    assert protocol.encode_request(b"0", operation, values) == printed


@pytest.mark.parametrize(
    ("received", "count", "expected"),
    [
        (b" 0.\r", 0, Answer()),
        (b" 00000044196\r", 1, Answer((44196,))),
        (b" 05\r", 1, Answer((5,))),
        (b" 0-12\r", 1, Answer((-12,))),
        (b" 0001\r 0002\r", 2, Answer((1, 2))),
        (b" 0118!\r", 1, Rejection(118, is_unknown=False)),
        (b" 0118?\r", 0, Rejection(118, is_unknown=True)),
        (b" 0!118\r", 1, Rejection(118, is_unknown=False)),
    ],
)
@pytest.mark.parametrize("before", [b"", b"\x00\xff", b"\n", b"x\r", b" 0091?\r", b" 0114!\r", b" 1999\r", b" 1.\r"])
def test_a_reply_is_found_behind_whatever_is_no_answer_to_us(before, received, count, expected):
    assert reply(before + received, count) == expected


@pytest.mark.parametrize("received", [b" 0091?\r", b" 0114!\r", b" 1123\r", b" 0123", b" \r"])
def test_not_yet_a_reply(received):
    assert reply(received) is None


@pytest.mark.parametrize(
    ("received", "count"),
    [(b" 0.\r", 1), (b" 0123\r", 0), (b" 01x3\r", 1), (b" 0\r", 1), (b" 0?\r", 1), (b" 000120 0419\r", 1)],
)
def test_damage_and_the_wrong_kind_of_reply(received, count):
    with pytest.raises(Garbled):
        reply(received, count)


def test_the_fence_skips_everything_before_its_own_nak():
    stale = b" 0.\r 0123\r 1091?\r 0032?\r 00\xff\r 000"
    assert protocol.find_fence(b"0", stale) is None
    assert protocol.find_fence(b"0", stale + b" 0091?\r").start == len(stale)


@pytest.mark.parametrize(("before", "behind"), [(b"", b""), (b" 0.\r", b""), (b" 0091?\r", b""), (b"", b" 0.\r")])
def test_raw_bytes_may_hold_anything(before, behind):
    block = b" 0255\r\r \x00"
    assert protocol.find_raw(b"0", 82, 9, before + block + behind).message == Answer(tuple(block))


def test_a_refusal_or_a_shifted_block_is_not_taken_for_raw_bytes():
    assert parse_in_any_split(partial(protocol.find_raw, b"0", 82, 7), b" 0082!\r").message == Rejection(82, False)
    with pytest.raises(Garbled):
        protocol.find_raw(b"0", 82, 7, bytes(8))


@given(st.data(), st.sampled_from(OPERATIONS))
def test_every_request_fits_a_line_and_decodes_to_itself(data, operation):
    values = [data.draw(st.integers(field.lowest, field.highest)) for field in operation.fields]
    block = data.draw(st.binary(min_size=1, max_size=operation.data_per_line)) if operation.data_per_line else b""
    if block:
        values[-1] = len(block)
    request = protocol.encode_request(b"0", operation, values, block)
    assert len(request) <= 32
    assert protocol.decode_arguments(operation, request[3:-1]) == (values, block)


def test_a_value_that_would_overflow_its_field_is_never_encoded():
    with pytest.raises(OutOfRange):
        protocol.encode_request(b"0", op.WRITE_DAC, (0, 10000))


@given(st.one_of(st.binary(), LINE_LIKE), st.integers(0, 3))
def test_any_bytes_in_any_split_give_a_message_or_a_named_error(received, count):
    for parse in (partial(protocol.find_reply, b"0", 118, count), partial(protocol.find_fence, b"0")):
        with suppress(Garbled):
            parsed = parse_in_any_split(parse, received)
            assert parsed is None or 0 <= parsed.start < parsed.end <= len(received)
    with suppress(Garbled):
        parsed = protocol.find_raw(b"0", 118, count + 7, received)
        assert parsed is None or isinstance(parsed.message, Rejection) or len(parsed.message.numbers) == count + 7


@pytest.mark.parametrize(
    ("seconds", "expected"),
    [(0.01, (10, 2)), (0.0015, (1500, 1)), (65.535, (65535, 2)), (0.1004, (100, 2)), (5e-7, (12, 0)), (4e-8, (1, 0))],
)
def test_a_pulse_takes_the_time_base_that_suits_it(seconds, expected):
    assert units.pulse_length(seconds) == expected


@given(st.floats(40e-9, 65.535))
def test_every_pulse_is_within_half_a_tick(seconds):
    count, base = units.pulse_length(seconds)
    assert 1 <= count <= 65535
    assert abs(count * units.PULSE_TICKS[base] - seconds) <= units.PULSE_TICKS[base] * 0.5001


@given(st.floats(0.001, 999_999))
def test_a_pid_constant_fits_its_fields_and_keeps_its_value(value):
    numerator, divisor = units.fraction("kp", value)
    assert max(numerator, divisor) <= 999_999
    assert numerator / divisor == pytest.approx(value, rel=1e-3)


@given(st.integers(0, 4095))
def test_a_served_dac_value_gives_its_code_again(code):
    assert units.dac_code(units.dac_volts(code)) == code
