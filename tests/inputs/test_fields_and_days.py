"""Synthetic files in which a field could pass for an asset, an asset for a field, or a row for another day's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from riskbudget.errors import InvalidInput
from riskbudget.ingest.calendar import Calendar
from riskbudget.ingest.files.several import Upload, read_files
from riskbudget.schemas.files import FileOptions
from riskbudget.settings import Limits
from tests.inputs.test_layouts import K, M, rows

DAYS = pd.bdate_range("2024-03-01", periods=60)
BY_FIELD = "{d},K,Volume,{v}\n{d},K,Close,{c}\n{d},M,Volume,{V}\n{d},M,Close,{C}"


def table(*texts, **options):
    uploads = [Upload(text.encode(), f"{at}.csv") for at, text in enumerate(texts)]
    return read_files(uploads, FileOptions(**{"kind": "prices"} | options), Limits()).table


@pytest.mark.parametrize(
    ("head", "pattern", "options", "expected"),
    [
        ("date,ticker,field,value", BY_FIELD, {}, [K["c"], M["c"]]),
        ("date,ticker,field,value", BY_FIELD, {"field": "volume"}, [K["v"], M["v"]]),
        ("Date,Price,KELP,MOSS", "{d},Open,{o},{O}\n{d},Close,{c},{C}", {}, [K["c"], M["c"]]),
        ("Date,variable,value", "{d},Close,{c}\n{d},Volume,{v}", {}, [K["c"]]),
        ("Open time,Open,Close,Volume,Close time,Taker", "{d},{o},{c},{v},{d} 23:59:59,{V}", {}, [K["c"]]),
        ("Date,NAV,Shares Outstanding", "{d},{c},5000", {}, [K["c"]]),
        ("Date,LOW,OPEN,NAV", "{d},{c},{C},7", {}, [K["c"], M["c"], 7 + 0 * K["c"]]),
        ("Date,X Price,X Total Return", "{d},{c},{a}", {}, [K["c"], K["a"]]),
        (",NAV,NAV,LOW,LOW\n,Open,Close,Open,Close\nDate,,,,", "{d},{o},{c},{O},{C}", {}, [K["c"], M["c"]]),
    ],
)
def test_the_right_series_are_read(head, pattern, options, expected):
    assert_array_equal(table(f"{head}\n{rows(pattern)}", **options).values.T, expected)


@pytest.mark.parametrize(
    ("head", "pattern", "says"),
    [
        ("date,variable,value", "{d},K.Open,{o}\n{d},K.Close,{c}", "fields of a quote"),
        ("date,variable,value", "{d},Avaus,{o}\n{d},Ylin,{h}\n{d},Alin,{l}\n{d},Loppu,{c}", "rows of the close"),
        ("date,ticker,field,value", "{d},K,Volume,{v}\n{d},M,Volume,{V}", "none is known to hold prices"),
        ("Date,Open,Close,Open_M,Close_M", "{d},{o},{c},{O},{C}", "name no asset"),
    ],
)
def test_fields_are_not_taken_for_assets(head, pattern, says):
    with pytest.raises(InvalidInput, match=says):
        table(f"{head}\n{rows(pattern)}")


def test_a_weekly_series_beside_a_daily_one_needs_resample():
    weekly = [f"{day:%F},{at + 5}" for at, day in enumerate(DAYS[::5])] + [","] * 48
    text = "Date,A,Date,B\n" + "".join(f"{day:%F},{at + 9},{weekly[at]}\n" for at, day in enumerate(DAYS))
    with pytest.raises(InvalidInput, match=r"series differ in frequency.*resample=week"):
        table(text, missing="available")
    assert table(text, missing="available", resample="week").columns == ["A", "B"]


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "Asia/Kolkata", "Europe/Berlin", "Europe/London", "America/New_York"])
@pytest.mark.parametrize("spell", [lambda time: f"{time:%FT%T}.000Z", lambda time: f"{time.timestamp():.0f}000"])
def test_a_local_midnight_in_utc_keeps_its_day(zone, spell):
    labels = list(map(spell, DAYS.tz_localize(zone).tz_convert("UTC")))
    assert_array_equal(np.floor(Calendar.of(labels, None).days), (DAYS - pd.Timestamp(0)).days)
    zoned, plain = ("date,X\n" + "".join(f"{day},5\n" for day in days) for days in (labels, DAYS.date))
    assert table(zoned, plain).rows == list(DAYS.strftime("%F"))
    western = map(spell, DAYS.tz_localize("America/Chicago").tz_convert("UTC"))
    long = "".join(f"{a},A,5\n{b},B,6\n" for a, b in zip(labels, western, strict=True))
    assert table("timestamp,ticker,close\n" + long).rows == list(DAYS.strftime("%F"))


def test_an_afternoon_in_utc_stays_on_its_day():
    days = Calendar.of(list(DAYS.strftime("%FT15:00:00Z")), None).days
    assert_array_equal(np.floor(days), (DAYS - pd.Timestamp(0)).days)


def test_days_without_a_year_are_not_years():
    assert Calendar.of(["02-Jan", "03-Jan", "04-Jan"], None).days is None
    assert_array_equal(np.diff(Calendar.of(["Dec-19", "Jan-20", "Feb-20"], None).days), [31, 31])
