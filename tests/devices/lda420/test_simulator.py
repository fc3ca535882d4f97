import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.driver import Framing
from bridge.driver.testing import tell
from bridge.simulation.bus import Bus
from devices.lda420.simulator import Lda420Simulator
from tests.devices.lda420.manual import COMMANDS


def say(board, request, now=0.0):
    """With time for each echo."""
    return list(tell(board, bytes(request), now, byte_time=0.01))


@pytest.fixture
def board():
    return Lda420Simulator(128, 9600, channels=6, dip=0xA5)


@pytest.mark.parametrize("code", COMMANDS)
def test_every_command(board, code):
    request, reply = COMMANDS[code]
    board.outputs[1] = 0x1234
    assert say(board, [128, *request]) == [128, *request, *reply]


def test_it_comes_up_at_4_ma_with_eight_channels():
    assert Lda420Simulator(128).outputs == dict.fromkeys(range(1, 9), 0)


def test_the_worked_example():
    board = Lda420Simulator(200)
    assert say(board, [255, 23, 8, 0, 128, 21]) == [255, 23, 8, 0, 128, 21, 0, 0]
    say(board, [128, 17, 0, 1, 1, 2, 3, 4], now=1)
    assert board.outputs[1] == 0x1234
    say(board, [128, 18], now=2)
    assert board.outputs[1] == 0


def test_the_leds_show_in_the_status(board):
    assert say(board, [128, 20, 0, 0, 15, 15, 128, 21])[-2:] == [0, 2]


def test_it_ignores_what_is_meant_for_another_board(board):
    assert say(board, [129, 17, 0, 1, 1, 2, 3, 4]) == []
    assert board.outputs[1] == 0


@pytest.mark.parametrize(
    ("sent", "status"),
    [([26], 16), ([3], 16), ([16, 0, 7], 32), ([17, 0, 21], 32), ([20, 0, 1, 0, 0], 32), ([23, 7, 15], 32)],
)
def test_a_bad_request_is_echoed_and_shows_in_the_status(board, sent, status):
    assert say(board, [128, *sent]) == [128, *sent]
    assert board.status == status


@pytest.mark.parametrize("paced", [True, False])
def test_a_byte_sent_ahead_of_its_echo_is_lost(board, paced):
    bus = Bus(Framing(9600), paced=paced)
    bus.attach("board", board)
    bus.send(bytes([128, 25]), 1000.0)
    assert bus.collect(1001.0) == bytes([128])


def test_it_hears_nothing_while_it_sets_a_channel(board):
    say(board, [128, 17, 0, 1, 1, 2, 3, 4])
    assert say(board, [128], now=0.07 + 0.0037) == []
    assert say(board, [128], now=0.07 + 0.0039) == [128]


@given(st.binary())
def test_it_answers_after_any_bytes(noise):
    board = Lda420Simulator(128)
    say(board, noise)
    assert say(board, [255, 25], now=1e6) == [255, 25, 0, 11]
