from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from bridge.cli.times import parse_time
from bridge.model import BadSetting, Quality
from tests.history.reading import MAPPING, record

NOW, ROME = datetime(2026, 3, 2, 12, tzinfo=UTC), ZoneInfo("Europe/Rome")


@pytest.mark.parametrize(
    ("typed", "utc"),
    [
        ("2h", "2026-03-02 10:00"),
        ("30m ago", "2026-03-02 11:30"),
        ("1d", "2026-03-01 12:00"),
        ("8:00", "2026-03-02 07:00"),
        ("Yesterday", "2026-02-28 23:00"),
        ("2026-03-01 08:00", "2026-03-01 07:00"),
        ("2026-03-01  8:00", "2026-03-01 07:00"),
        ("2026-03-01T08:00Z", "2026-03-01 08:00"),
        ("2026-03-01 08:00 UTC", "2026-03-01 08:00"),
        ("2026-10-25 02:30+01:00", "2026-10-25 01:30"),
    ],
)
def test_times_as_people_type_them(typed, utc):
    assert parse_time("--from", typed, ROME, NOW) == datetime.fromisoformat(f"{utc}Z")


@pytest.mark.parametrize("typed", ["", "soon", "03/01/2026", "25:00", "2026-10-25 02:30", "2026-03-29 02:30"])
def test_a_time_that_is_unclear_is_refused(typed):
    with pytest.raises(BadSetting, match="--from"):
        parse_time("--from", typed, ROME, NOW)


@pytest.fixture
def mapping(tmp_path):
    (tmp_path / "plant.yaml").write_text(f"version: 1\nstate_dir: .\n{MAPPING}")
    record(tmp_path / "history.sqlite", [(0, -1.5), (1, None, Quality.NO_ANSWER), (2, "=1+1")], until=9)
    return tmp_path / "plant.yaml"


def test_csv_names_its_zone_keeps_text_as_text_and_shows_where_the_record_ends(shell, mapping):
    status, out, _ = shell(
        "history", mapping, "a.x", "--from", "2026-03-01", "--to", "2026-03-02", "--tz", "Europe/Rome"
    )
    assert (status, out.splitlines()) == (0, [
        "time (Europe/Rome),tag,value,quality",
        "2026-03-01 13:00:00.000+01:00,a.x,-1.5,good",
        "2026-03-01 13:00:01.000+01:00,a.x,,no_answer",
        "2026-03-01 13:00:02.000+01:00,a.x,'=1+1,good",
        "2026-03-01 13:00:09.000+01:00,a.x,,not_recorded",
    ])  # fmt: skip


def test_a_misspelt_tag_prints_no_csv(shell, mapping):
    status, out, err = shell("history", mapping, "a.y")
    assert (status != 0, out, "a.x" in err) == (True, "", True)
