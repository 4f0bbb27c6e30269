"""Tables joined on their dates, against pandas' outer join."""

import numpy as np
import pandas as pd
import pytest

from riskbudget.errors import InvalidInput, TooLarge
from riskbudget.ingest.dates import chronology
from riskbudget.ingest.files.join import join_on_dates
from riskbudget.ingest.matrices import Table
from riskbudget.settings import Limits

SPELLINGS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%y", "%Y%m%d", "%Y-%m-%d 00:00+09:00", "%Y-%m-%dT20:00-05:00"]


def table(name, labels, values=None):
    values = np.arange(1.0, len(labels) + 1) if values is None else values
    return Table(np.reshape(values, (-1, 1)), labels, [name], lambda row, column: f"/{name}/{row}/{column}")


def join(*tables, date_order=None, **limits):
    return join_on_dates(tables, date_order, Limits(**limits))


@pytest.mark.parametrize("seed", range(5))
def test_any_spelling_and_direction_gives_the_outer_join(seed):
    random, days = np.random.default_rng(seed), pd.bdate_range("2023-11-01", periods=90)
    series, tables = {}, []
    for at, spelling in enumerate(SPELLINGS):
        own = days[random.random(len(days)) < 0.7][:: random.choice([1, -1])]
        series[f"S{at}"] = values = pd.Series(random.random(len(own)), own)
        tables.append(table(f"S{at}", list(own.strftime(spelling)), values.to_numpy()))
    expected, joined = pd.DataFrame(series).sort_index(), join(*tables)
    np.testing.assert_array_equal(joined.values, expected)
    assert (joined.rows, joined.columns) == (list(expected.index.strftime("%Y-%m-%d")), list(series))
    assert chronology(joined.rows, "mdy") == list(range(len(expected)))


def test_times_of_day_meet_across_zones():
    new_york = table("A", ["2024-01-02T09:30-05:00", "2024-01-02T10:30-05:00"])
    joined = join(new_york, table("B", ["2024-01-02T15:30Z", "2024-01-02T16:30Z"]))
    np.testing.assert_array_equal(joined.values, [[1, np.nan], [2, 1], [np.nan, 2]])
    assert joined.rows[0] == "2024-01-02T14:30:00"


def test_a_value_is_located_at_its_cell_and_a_gap_at_its_date():
    joined = join(table("A", ["2024-01-03", "2024-01-02"]), table("B", ["2024-01-03", "2024-01-04"]), table("C", []))
    assert [joined.locate(*at) for at in [(0, 0), (2, 1), (0, 1), (2, -1)]] == [
        "/A/1/0",
        "/B/1/0",
        "/A/1/-1",
        "/B/1/-1",
    ]


def test_date_order_settles_an_ambiguous_spelling():
    joined = join(table("A", ["2024-02-01", "2024-03-01"]), table("B", ["01/02/2024", "01/03/2024"]), date_order="dmy")
    np.testing.assert_array_equal(joined.values, [[1, 1], [2, 2]])


@pytest.mark.parametrize(
    ("name", "labels", "pointer", "says"),
    [
        ("B", ["01/01/2024", "01/02/2024"], "/B/1/-1", "date_order=dmy or date_order=mdy"),
        ("B", ["2024-01-02", "2024-01-02"], "/B/1/-1", "appears twice"),
        ("B", ["2024-01-02 10:00", "2024-01-02 11:00"], "/B/1/-1", "one row a day"),
        ("B", ["2024-01-02 10:00 EST", "2024-01-02 11:00 EST"], "/B/0/-1", "time zone"),
        ("B", ["2024-01-02", "Total"], "/B/1/-1", "not a date"),
        ("B", ["1", "2"], "/B/0/-1", "has none"),
        ("A", ["2024-01-02", "2024-01-03"], "/A/0/0", "Two series are named 'A'"),
    ],
)
def test_refusals(name, labels, pointer, says):
    with pytest.raises(InvalidInput, match=says) as refusal:
        join(table("A", ["2024-01-02", "2024-01-03"]), table(name, labels))
    assert refusal.value.errors[0].pointer == pointer


@pytest.mark.parametrize("limit", [{"max_periods": 3}, {"max_assets": 1}, {"max_values": 7}])
def test_limits_bound_the_joined_table(limit):
    with pytest.raises(TooLarge, match=next(iter(limit)).upper()):
        join(table("A", ["2024-01-02", "2024-01-03"]), table("B", ["2024-01-04", "2024-01-05"]), **limit)
