import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.driver.testing import tell
from devices.egizmo.simulator import EgizmoSimulator
from tests.devices.egizmo.manual import ACK, MISPRINTED, PRINTED, frame

REPLIES = {"R000": b"\x02\x10RA5DA\x03", "r08": b"\x02\x10r1B5\x03", "C99": b"\x02\x10C12341F\x03", "H": b"", "L": b""}


def say(module, *texts, now=0.0):
    """The reply to the last."""
    return [tell(module, frame(text), now, byte_time=0) for text in texts][-1]


@pytest.fixture
def module():
    return EgizmoSimulator(moving=False)


@pytest.mark.parametrize(("text", "printed"), PRINTED.items())
def test_each_printed_frame(module, text, printed):
    module.machine.set_inputs(0x1A5)
    module.machine.counters[99] = 0x1234
    assert tell(module, printed) == REPLIES.get(text, ACK)


@pytest.mark.parametrize("sent", [*MISPRINTED, *map(frame, ["128", "cFF3", "C24", "F4001", "S10", "T0", "X", "R00A"])])
def test_a_bad_frame_gets_silence(module, sent):
    assert tell(module, sent) == b""


def test_only_outputs_follow_a_write(module):
    assert say(module, "B552", "R002") == frame("R00")
    assert say(module, "cF02", "R002") == frame("R05")
    assert say(module, "117", "018", "R002") == frame("R03")


def test_edges_are_kept_until_cleared(module):
    module.machine.set_inputs(0x0300)
    module.machine.set_inputs(0x0100)
    assert (say(module, "R005"), say(module, "R008")) == (frame("R03"), frame("R02"))
    assert (say(module, "B005", "R005"), say(module, "R008")) == (frame("R00"), frame("R02"))


def test_the_baud_rate_follows_h_and_l(module):
    rates = [module.baud]
    for letter in "HL":
        say(module, letter)
        rates.append(module.baud)
    assert rates == [9600, 28800, 9600]


def test_the_generator_drives_the_encoder_for_its_steps(module):
    say(module, "F25C0", "S1000", "P")
    assert say(module, "C99", now=10) == frame(f"C{972:04X}")
    assert say(module, "C99", now=100) == frame("C1000")
    assert say(module, "Z99", "C99", now=101) == frame("C0000")


def test_with_no_steps_it_runs_until_stopped(module):
    say(module, "F20D8", "S0000", "P")
    say(module, "p", now=700)
    assert say(module, "C99", now=800) == frame(f"C{70000 - 65536:04X}")


def test_inputs_move_and_counters_count_by_default():
    module = EgizmoSimulator()
    assert len({say(module, "R000", now=second + 0.01) for second in range(11)}) > 3
    assert say(module, "C25", now=10.01) == frame(f"C{50:04X}")
    assert say(module, "R004", now=10.01) == frame("RFF")


@given(st.binary())
def test_it_answers_after_any_bytes(noise):
    module = EgizmoSimulator()
    tell(module, noise)
    assert say(module, "T", now=1e3) == ACK
