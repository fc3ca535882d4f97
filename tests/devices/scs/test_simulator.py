import pytest

from bridge.driver.testing import tell
from devices.scs.simulator import ScsSimulator
from tests.devices.scs.test_driver import ask, status, value
from tests.devices.scs.test_protocol import IDENTITY


@pytest.mark.parametrize(
    ("address", "request_", "reply"),
    [
        (20, "05 32 30 54 59 50 45 04 AD", IDENTITY.hex()),
        (6, "05 30 36 57 41 31 30 35 30 2E 37 04 32", "07 30 36 4F 4B 04 0B"),
        (3, "05 30 33 42 30 32 36 30 78 35 38 30 04 8B", "07 30 33 45 34 04 E7"),
        (13, "05 31 33 50 58 30 32 04 77", "06 31 33 35 30 30 30 04 33"),
        (69, "05 36 39 4D 30 33 34 04 5C", "06 36 39 30 78 33 04 54"),
        (21, "05 32 31 49 41 30 30 04 56", "06 32 31 30 78 33 32 46 36 30 30 04 56"),
        (2, "05 30 32 4F 41 30 30 04 5B", "06 30 32 30 78 41 42 43 04 DA"),
        (21, "05 32 31 49 4E 31 33 04 67", "06 32 31 4F 4E 04 0A"),
        (1, "05 30 31 41 30 30 32 04 3D", "06 30 31 30 78 30 04 43"),
        (3, "05 30 33 41 4C 30 34 04 5D", "06 30 33 4F 46 46 04 48"),
        (5, "05 30 35 46 53 54 55 04 B0", "07 30 35 43 41 04 F4"),
    ],
)
def test_it_answers_as_the_manual_prints(address, request_, reply):
    assert tell(ScsSimulator(address), bytes.fromhex(request_)) == bytes.fromhex(reply)


def test_it_will_not_save_while_regulating():
    drive = ScsSimulator(11)
    drive.regulating = True
    assert tell(drive, bytes.fromhex("05 31 31 45 45 53 56 04 9E")) == bytes.fromhex("07 31 31 45 53 04 05")


@pytest.fixture
def drive():
    return ScsSimulator(6)


def test_it_ignores_other_addresses_and_bad_checksums(drive):
    assert tell(drive, ask("PA10", "07") + ask("PA10")[:-1] + b"\0") == b""
    assert tell(drive, ask("PA10")) == value("5.0")


@pytest.mark.parametrize(("written", "kept"), [("12.34", "12.3"), ("12,36", "12.4")])
def test_it_rounds(drive, written, kept):
    assert tell(drive, ask("WA10" + written) + ask("PA10")) == status("OK") + value(kept)


def test_it_names_the_limit_that_a_write_exceeds(drive):
    assert tell(drive, ask("WA10101") + ask("WA10-1")) == value("L+ 100.0") + value("L- 0.0")


def test_it_obeys_a_broadcast_in_silence(drive):
    assert tell(drive, ask("WA107", "00") + ask("PA10", "00")) == b""
    assert tell(drive, ask("PA10")) == value("7.0")


def test_a_masked_alarm_is_act(drive):
    drive.alarms.add(4)
    assert tell(drive, ask("AL04")) == value("ON")
    assert tell(drive, ask("WA995678") + ask("B0250x0") + ask("AL04")) == status("OK") * 2 + value("Act")


def test_the_positioner_travels(drive):
    def at(now, *requests):
        return tell(drive, b"".join(map(ask, requests)), now, byte_time=0)

    assert at(0, "Y000100", "ZGOP") == status("OK") + status("CA")
    assert at(1, "M000", "TEST", "ZGOP") == value("50.0") + status("ZGOP:BUSY") + status("EZ7")
    assert at(2, "M000", "M034", "TEST", "ZSTP") == value("100.0") + value("0x3") + status("ZGOP:DONE") + status("EZ6")


def test_packets_and_positions_exclude_each_other(drive):
    assert tell(drive, ask("100020.5::2:4.8:")) == status("EZ11")
    assert tell(drive, ask("B0311") + ask("100020.5::2:4.8:") + ask("Y0001")) == status("OK") * 2 + status("EZ10")
    assert tell(drive, ask("1000")) == value("20.5:50.0:2:4.8:")
