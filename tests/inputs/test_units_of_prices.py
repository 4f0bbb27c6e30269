"""Prices that are not what they seem: in several currencies or in pence, yields, and unadjusted closes."""

import pytest

from riskbudget.ingest.files.several import Upload
from riskbudget.ingest.yields import is_yield
from riskbudget.operations.files import read_market
from riskbudget.schemas.files import FileOptions
from riskbudget.settings import Limits

DAYS = [("2025-03-04", 51.7, 22.8), ("2025-03-05", 52.0, 22.6), ("2025-03-06", 51.9, 22.9), ("2025-03-07", 52.4, 23.1)]


def file(header, row):
    return "\n".join([header, *(row.format(d=day, a=a, b=b) for day, a, b in DAYS)]).encode()


def market(source, **options):
    return read_market(source, FileOptions(**{"kind": "prices"} | options), Limits())[2]


def codes(read):
    return [warning.code for warning in read.warnings]


@pytest.mark.parametrize(
    ("header", "row", "is_mixed"),
    [
        ("Date,A,B", "{d},${a},€{b}", True),
        ("Date,A,B", "{d},{a} USD,{b} CHF", True),
        ("Date,A,B", "{d},${a},C${b}", True),
        ("Date,A,B", "{d},£{a},{b}p", True),
        ("Date,A,B", "{d},{a} GBX,{b} GBX", True),
        ("Date,A (USD),B (EUR)", "{d},{a},{b}", True),
        ("Date,A,B\nCurrency,GBP,GBp", "{d},{a},{b}", True),
        ("Prices in pence\nDate,A,B", "{d},{a},{b}", True),
        ("Date,Open,Close,Currency", "{d},{a},{a},GBX", True),
        ("date,ticker,close,currency", "{d},A,{a},GBP\n{d},B,{b},GBp", True),
        ("date,ticker,close,ccy", "{d},A,{a},USD\n{d},B,{b},KES", True),
        ("date,ticker,close", "{d},A,${a}\n{d},B,£{b}", True),
        ("date,ticker,Price (pence)", "{d},A,{a}\n{d},B,{b}", True),
        ("Date,A,B", "{d},${a},{b} USD", False),
        ("Date,A,B", "{d},€{a},{b}", False),
        ("Date,EUR,GBP", "{d},{a},{b}", False),
        ("Date,EUR/USD,USD/JPY", "{d},{a},{b}", False),
        ("Date,A(P),B(P)", "{d},{a},{b}", False),
        ("date,ticker,p", "{d},A,{a}\n{d},B,{b}", False),
        ("date,ticker,close,currency", "{d},A,${a},CAD\n{d},B,{b},CAD", False),
        ("date,ticker,close_usd,currency", "{d},A,{a},EUR\n{d},B,{b},JPY", False),
    ],
)
def test_mixed_currencies_give_no_prices_to_trade_at(header, row, is_mixed):
    read = market(file(header, row))
    assert codes(read).count("mixed_currencies") == is_mixed
    assert (read.model.series.last_prices is None) == is_mixed


def test_currencies_are_compared_across_files_and_only_among_the_assets_kept():
    uploads = [Upload(file("Date,Close", "{d},${a}"), "A.csv"), Upload(file("Date,Close", "{d},€{b}"), "B.csv")]
    (warning,) = market(uploads).warnings
    assert "'A' in USD; 'B' in EUR" in warning.detail
    long = file("date,ticker,close,currency", "{d},A,{a},GBP\n{d},B,{b},GBp")
    assert market(long, ignore_columns="B").model.series.last_prices.tolist() == [52.4]


def test_yields_are_told_from_the_funds_that_earn_them():
    rates = ["DGS10", "DGS3MO", "DTB3", "FEDFUNDS", "^TNX", "US 10Y Yield", "policy_rate", "BondYield", "10 Yr"]
    rates += ["US 10Y", "UST2Y", "10Y Treasury", "T-Bill 3M", "SONIA", "Fed Funds"]
    funds = ["HYG", "High Yield", "US_HighYield", "SPDR High-Yield Bond ETF", "Floating Rate Notes", "Corporate", "AAA"]
    funds += ["EURUSD exchange rate", "High Dividend Yield", "Strategy", "BAMLHYH0A0HYM2TRIV", "GS", "YieldMax"]
    funds += ["7-10Y Treasury", "20+ Year Treasury"]
    assert list(filter(is_yield, rates + funds)) == rates


def test_only_prices_look_like_yields():
    body = file("Date,A,DGS10", "{d},{a},{b}")
    assert [(each.code, each.assets) for each in market(body).warnings] == [("looks_like_yield", ("DGS10",))]
    assert "looks_like_yield" not in codes(market(body, kind="returns"))
    assert "looks_like_yield" in codes(market(file("date,ticker,yield", "{d},A,{a}\n{d},B,{b}")))


def test_chinese_headings_show_an_unadjusted_close_too():
    (warning,) = market(file("日期,开盘,最高,最低,收盘,前收盘,涨跌幅", "{d},{a},{a},{a},{a},{a},{b}")).warnings
    assert "'涨跌幅' holds the returns" in warning.detail


def test_an_unadjusted_close_points_to_the_returns():
    body = file("ts_code,trade_date,close,pre_close,pct_chg", "A,{d},{a},{a},{b}")
    (warning,) = market(body).warnings
    assert "unadjusted" in warning.detail
    assert "'pct_chg' holds the returns" in warning.detail
    returns = market(body, kind="returns", unit="percent", field="pct_chg").model.series.returns
    assert returns[:, 0] == pytest.approx([0.228, 0.226, 0.229, 0.231])
