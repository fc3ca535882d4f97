"""Every frame that the manual prints, byte for byte."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.driver.testing import parse_in_any_split
from bridge.model import CommandState, Garbled
from devices.scs import protocol
from devices.scs.protocol import Identity, Reply, ReplyKind, Request

VALUE, STATUS = ReplyKind.VALUE, ReplyKind.STATUS

REQUESTS = [
    ("05 32 30 54 59 50 45 04 AD", Request(20, "TYPE")),
    ("05 30 36 57 41 31 30 35 30 2E 37 04 32", Request(6, "WA10", "50.7")),
    ("05 30 33 42 30 32 36 30 78 35 38 30 04 8B", Request(3, "B026", "0x580")),
    ("05 31 33 50 58 30 32 04 77", Request(13, "PX02")),
    ("05 36 39 4D 30 33 34 04 5C", Request(69, "M034")),
    ("05 32 31 49 41 30 30 04 56", Request(21, "IA00")),
    ("05 30 32 4F 41 30 30 04 5B", Request(2, "OA00")),
    ("05 32 31 49 4E 31 33 04 67", Request(21, "IN13")),
    ("05 30 31 41 30 30 32 04 3D", Request(1, "A002")),
    ("05 30 33 41 4C 30 34 04 5D", Request(3, "AL04")),
    ("05 30 35 46 53 54 55 04 B0", Request(5, "FSTU")),
    ("05 31 31 45 45 53 56 04 9E", Request(11, "EESV")),
    # The three that are drawn as figures, which leave the BCC to the reader.
    ("05 30 31 50 41 33 34 04 62", Request(1, "PA34")),
    ("05 30 31 31 30 32 33 04 30", Request(1, "1023")),
    ("05 30 31 31 30 30 30 32 30 2E 35 3A 3A 32 3A 34 2E 38 3A 04 A4", Request(1, "1000", "20.5::2:4.8:")),
]

REPLIES = [
    ("07 30 36 4F 4B 04 0B", Reply(STATUS, 6, "OK")),
    ("07 30 33 45 34 04 E7", Reply(STATUS, 3, "E4")),
    ("06 31 33 35 30 30 30 04 33", Reply(VALUE, 13, "5000")),
    ("06 36 39 30 78 33 04 54", Reply(VALUE, 69, "0x3")),
    ("06 32 31 30 78 33 32 46 36 30 30 04 56", Reply(VALUE, 21, "0x32F600")),
    ("06 30 32 30 78 41 42 43 04 DA", Reply(VALUE, 2, "0xABC")),  # printed with address 21
    ("06 32 31 4F 4E 04 0A", Reply(VALUE, 21, "ON")),  # printed with BCC DA
    ("06 30 31 30 78 30 04 43", Reply(VALUE, 1, "0x0")),
    ("06 30 33 4F 46 46 04 48", Reply(VALUE, 3, "OFF")),
    ("07 30 35 43 41 04 F4", Reply(STATUS, 5, "CA")),
    ("07 31 31 45 53 04 05", Reply(STATUS, 11, "ES")),
    ("07 30 31 45 53 04 04", Reply(STATUS, 1, "ES")),  # not printed: its BCC is an EOT
]

# Printed with BCC 87.
IDENTITY = bytes.fromhex(
    "07 32 30 43 56 53 3A 53 57 30 30 37 2E 30 30 3A 32 35 2E 30 3A 31 30 30 30 2E 30 3A 30 30 30 33 04 B7"
)
OK_FROM_6 = bytes.fromhex("07 30 36 4F 4B 04 0B")


@pytest.mark.parametrize(("frame", "request_"), REQUESTS)
def test_requests(frame, request_):
    assert protocol.encode_request(request_) == bytes.fromhex(frame)
    assert protocol.find_request(b"\x05noise" + bytes.fromhex(frame)) == request_


@pytest.mark.parametrize(("before", "after"), [(b"", b""), (b"\x00\xff\x06\x04", b""), (b"", b"\x0612")])
@pytest.mark.parametrize(("frame", "reply"), REPLIES)
def test_replies_whole_byte_by_byte_and_among_other_bytes(frame, reply, before, after):
    frame = bytes.fromhex(frame)
    parsed = parse_in_any_split(lambda received: protocol.find_answer(reply.address, received), before + frame + after)
    assert parsed == (reply, len(before), len(before) + len(frame))
    assert protocol.encode_reply(reply) == frame


def test_identity():
    parsed = parse_in_any_split(lambda received: protocol.find_identity(20, received), IDENTITY)
    assert parsed.message == Identity("CVS", "SW007.00", 25.0, 1000.0, "0003")


@pytest.mark.parametrize(
    "misprint",
    [IDENTITY[:-1] + b"\x87", bytes.fromhex("06 32 31 4F 4E 04 DA"), bytes.fromhex("0632313078414243 04 DA")],
)
def test_the_misprinted_frames_fail_their_checksum(misprint):
    with pytest.raises(Garbled):
        protocol.find_answer(int(misprint[1:3]), misprint)


def test_another_drives_reply_is_skipped():
    other = bytes.fromhex("07 30 33 45 34 04 E7")
    assert protocol.find_answer(6, other) is None
    assert protocol.find_answer(6, other + OK_FROM_6).message.data == "OK"


def test_a_late_identity_is_never_an_answer_and_an_answer_never_an_identity():
    ok = protocol.encode_reply(Reply(STATUS, 20, "OK"))
    packet = protocol.encode_reply(Reply(VALUE, 20, "20.5:10:2:4.8:"))
    assert protocol.find_answer(20, IDENTITY) is None
    assert protocol.find_answer(20, IDENTITY + ok).start == len(IDENTITY)
    assert protocol.find_identity(20, ok + packet + ok[:-1] + b"?") is None
    assert protocol.find_identity(20, ok[:-1] + IDENTITY) is not None


@pytest.mark.parametrize(
    ("data", "number"),
    [("1234", 1234), ("123.4", 123.4), ("123,4", 123.4), ("0x4D2", 1234), ("  -0.5", -0.5), ("+7", 7)],
)
def test_numbers(data, number):
    assert protocol.decode_number(data) == number


@pytest.mark.parametrize("data", ["", "ON", "L+ 100", "1e3", "nan", "1_0", "0x", "1.2.3", "\xb2"])
def test_what_is_not_a_number(data):
    with pytest.raises(Garbled):
        protocol.decode_number(data)


@pytest.mark.parametrize(
    ("number", "data"), [(50.7, "50.7"), (50.0, "50"), (1e-5, "0.00001"), (-1e-12, "0"), (100, "100")]
)
def test_decimals_go_out_plain(number, data):
    assert protocol.encode_decimal(number) == data


@pytest.mark.parametrize(
    ("data", "state"),
    [
        ("FSTU:BUSY", CommandState.BUSY),
        ("EESV:DONE", CommandState.DONE),
        ("F1OF:FAIL", CommandState.FAILED),
        ("    :DONE", CommandState.IDLE),
    ],
)
def test_progress(data, state):
    assert protocol.decode_progress(data) == (data[:4].strip(), state)


printable = st.text(st.characters(min_codepoint=32, max_codepoint=255), max_size=255)


@given(st.sampled_from(ReplyKind), st.integers(1, 99), printable.filter(lambda data: data.count(":") != 4))
def test_replies_round_trip(kind, address, data):
    reply = Reply(kind, address, data)
    assert protocol.find_answer(address, protocol.encode_reply(reply)).message == reply


@given(st.integers(0, 99), st.text("ABCPW019", min_size=4, max_size=4), printable)
def test_requests_round_trip(address, command, data):
    request = Request(address, command, data)
    assert protocol.find_request(protocol.encode_request(request)) == request


@given(st.decimals(-(10**6), 10**6, places=4), st.integers(0, 2**32 - 1))
def test_numbers_round_trip(decimal, word):
    assert protocol.decode_number(protocol.encode_decimal(float(decimal))) == float(decimal)
    assert protocol.decode_number(protocol.encode_hexadecimal(word)) == word


pieces = st.binary(max_size=5) | st.sampled_from([OK_FROM_6, OK_FROM_6[:-1], IDENTITY, b"\x04", b"\x0606", b"\x0706"])


@given(st.lists(pieces, max_size=8))
def test_any_bytes_in_any_split_give_an_intact_reply_or_a_named_error(chunks):
    received = b""
    for chunk in chunks:
        received += chunk
        try:
            parsed = protocol.find_answer(6, received)
        except Garbled:
            return
        if parsed is not None:
            assert received[parsed.start : parsed.end] == protocol.encode_reply(parsed.message)
            assert parsed.message.address == 6
            return
