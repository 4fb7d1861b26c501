import numpy as np
import pytest
from numpy.testing import assert_array_equal

from resilspec.runtime.errors import InputError, Source
from resilspec.runtime.records.record import Record
from resilspec.runtime.records.steps import aligned
from resilspec.runtime.session import session

PLACE = Source("spec.yaml").at(1)
DAY = 86_400


def record(times, **keys):
    stamps = np.array(times.split(), "M8[s]") if isinstance(times, str) else np.array(times, float)
    return Record("flow", PLACE, np.arange(float(stamps.size)), stamps, **keys)


def steps(*records):
    with session():
        return aligned(records, PLACE)


@pytest.mark.parametrize(
    ("times", "step", "size", "first_days"),
    [
        ("2020-02-28 2020-02-29 2020-03-02", "day", 4, 1),
        ("2020-02-28T07 2020-02-29T09 2020-03-01T06", "day", 3, 1),
        ("2020-01-01T00 2020-01-01T01 2020-01-01T04", "hour", 5, 1 / 24),
        ("2020-01-01T00:00 2020-01-01T00:15", "15 minutes", 2, 1 / 96),
        ("2020-01-06 2020-01-13 2020-01-27", "week", 4, 7),
        ("2020-02-01 2020-03-01 2020-05-01", "month", 4, 29),
        ("2020-02-29 2020-03-31 2020-04-30", "month", 3, 29),
        ("2021-01-16T12 2021-02-15 2021-03-16T12", "month", 3, 31),
        ("2020-03-31 2020-06-30 2020-09-30", "3 months", 3, 91),
        ("2020-09-30 2021-09-30 2023-09-30", "year", 4, 366),
        ("2000-11-03 2002-03-09 2002-10-30 2004-01-17 2005-06-01", "year", 5, 365),
    ],
)
def test_step(times, step, size, first_days):
    found = steps(record(times))
    assert (found.step, found.size, found.seconds[0]) == (step, size, pytest.approx(first_days * DAY))
    assert_array_equal(found.columns[0][~np.isnan(found.columns[0])], np.arange(len(times.split())))


def test_plain_numbers():
    assert_array_equal(steps(record([1990.0, 1990.08, 1990.17, 1990.33])).columns[0], [0, 1, 2, np.nan, 3])
    assert steps(record([0, 0.1, 0.2])).seconds is None
    assert_array_equal(steps(record([1999, 2000], in_years=True)).seconds, [365 * DAY, 366 * DAY])


def test_a_whole_record_is_not_copied():
    whole = record("2020-01-01 2020-01-02")
    assert np.shares_memory(steps(whole).columns[0], whole.values)


def test_records_meet_on_their_common_period():
    found = steps(record("2020-01-01 2020-02-01 2020-03-01 2020-04-01"), record("2020-02-29 2020-04-30 2020-05-31"))
    assert_array_equal(found.columns, [[1, 2, 3], [0, np.nan, 1]])
    assert found.times[0] == np.datetime64("2020-02-01")


@pytest.mark.parametrize(
    ("records", "words"),
    [
        ([record("2020-01-01 2020-01-11 2020-01-21 2020-02-01")], "uneven, as from 2020-01-21 to 2020-02-01"),
        ([record([*range(30), 29.5])], "uneven, as from 29 to 29.5"),
        ([record("2020-01-01T00:00:00 2020-01-01T00:00:01 9020-01-01")], "past the limit"),
        ([record([0, 1, 1e300])], "uneven"),
        ([record("2020-01-01 2020-01-02"), record("2020-01-01 2020-02-01")], "1 day and 'flow' one of 1 month"),
        ([record("2020-01-01 2020-01-02"), record("2021-01-01 2021-01-02")], "no time in common"),
        ([record("2020-01-01 2021-01-01"), record("2020-10-01 2021-10-01")], "never meet"),
        ([record([1, 2]), Record("b", PLACE, np.ones(2))], "'b' has none"),
        ([Record("a", PLACE, np.ones(3)), Record("b", PLACE, np.ones(2))], "'a' has 3, 'b' has 2"),
    ],
)
def test_refusals(records, words):
    with pytest.raises(InputError, match=words):
        steps(*records)
