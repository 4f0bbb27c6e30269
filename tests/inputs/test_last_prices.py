"""The prices that orders are made at."""

import numpy as np
import pytest

from riskbudget.ingest.files.several import Upload
from riskbudget.operations.estimates import estimates
from riskbudget.operations.files import read_market
from riskbudget.schemas.files import FileOptions
from riskbudget.settings import Limits

DAYS = np.datetime64("2024-03-01") + np.arange(40)
PRICES = (100 + np.random.default_rng(0).normal(size=(40, 2)).cumsum(axis=0)).round(2)
A, B = PRICES[-1]


def read(source, **options):
    _, request, market = read_market(source, FileOptions(**{"kind": "prices"} | options), Limits.model_construct())
    return estimates(request, market)


def written(header, row, step=1):
    return "\n".join(
        [header, *(row(day, *each) for day, each in zip(DAYS[::step], PRICES[::step], strict=True))]
    ).encode()


@pytest.mark.parametrize("options", [{}, {"field": "Adj Close"}, {"resample": "week"}])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Price,Adj Close,Adj Close,Close,Close\nTicker,A,B,A,B", lambda d, a, b: f"{d},{a / 2},{b / 3},{a},{b}"),
        ("date,ticker,Close,Adj Close", lambda d, a, b: f"{d},A,{a},{a / 2}\n{d},B,{b},{b / 3}"),
    ],
)
def test_the_plain_close_is_traded_at(header, row, options):
    assert read(written(header, row, step=-1), **options).last_prices == [A, B]


def test_each_file_gives_its_own_close():
    first = written("Date,Close,Adj Close", lambda d, a, _: f"{d},{a},{a / 2}")
    second = written("Date,Price", lambda d, _, b: f"{d},{b}")
    assert read([Upload(first, "A.csv"), Upload(second, "B.csv")]).last_prices == [A, B]
    assert read(first).last_prices == [A]


def test_what_cannot_be_traded_at_is_null():
    ended = read(written("Date,A,B", lambda d, a, b: f"{d},{a},{b if d < DAYS[30] else ''}"), missing="available")
    assert ended.last_prices == [A, None]
    assert [each.assets for each in ended.warnings if each.code == "unequal_histories"] == [["B"]]
    index = written("date,ticker,TOT_RETURN_INDEX_GROSS_DVDS", lambda d, a, b: f"{d},A,{a}\n{d},B,{b}")
    assert read(index).last_prices == [None, None]
    assert read(written("Date,A", lambda d, a, _: f"{d},{a / 1e4}"), kind="returns").last_prices is None


@pytest.mark.parametrize("close", ["1e400", "1e-300", "0", "-5"])
def test_a_close_that_is_no_price_is_null(close):
    body = written("Date,Adj Close,Close", lambda d, a, _: f"{d},{a},{a if d < DAYS[-1] else close}")
    assert read(body).last_prices == [None]
