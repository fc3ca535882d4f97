import pytest
from asyncua import ua

from tests.history.reading import at, read, record, shown

NO_BOUND = (None, "BadBoundNotFound")


@pytest.fixture
def path(tmp_path):
    return record(tmp_path / "history", [(10, 1.0), (20, 2.0), (20, 3.0), (20, 4.0), (20, 5.0), (30, 6.0)], until=40)


def raw(start, end, size, bounds=False):
    return ua.ReadRawModifiedDetails(False, at(start), at(end), size, bounds)


@pytest.mark.parametrize("size", [0, 1, 2, 3, 7])
@pytest.mark.parametrize(
    ("start", "end", "bounds", "expected"),
    [
        (10, 30, False, [1, 2, 3, 4, 5]),
        (30, 10, False, [6, 5, 4, 3, 2]),
        (20, 20, False, [2, 3, 4, 5]),
        (15, 25, True, [1, 2, 3, 4, 5, 6]),
        (25, 15, True, [6, 5, 4, 3, 2, 1]),
        (0, 50, True, [NO_BOUND, 1, 2, 3, 4, 5, 6, NO_BOUND]),
        (50, 0, True, [NO_BOUND, 6, 5, 4, 3, 2, 1, NO_BOUND]),
        (21, 29, False, []),
    ],
)
def test_pages_of_any_size_give_each_row_once_even_among_equal_times(path, start, end, bounds, expected, size):
    values, point = [], None
    for _ in range(10):
        result = read(path, raw(start, end, size, bounds), point)
        assert len(shown(result)) <= (size or 10)
        values += shown(result)
        if not (point := result.ContinuationPoint):
            break
    assert values == expected


@pytest.mark.parametrize("point", [b"x", b"[]", b'["ns=2;s=b.y", [[[0, 0], [0, 0], false], 1, null]]'])
def test_a_made_up_continuation_point_is_refused(path, point):
    assert read(path, raw(0, 50, 1), point).StatusCode.name == "BadContinuationPointInvalid"
