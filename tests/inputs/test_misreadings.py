"""Synthetic files whose numbers can be read, but do not mean what they seem to."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from riskbudget.cli.factors import on_dates_of
from riskbudget.errors import InvalidInput
from riskbudget.ingest.files import read_file
from riskbudget.ingest.files.several import Upload
from riskbudget.schemas.files import FileOptions
from riskbudget.settings import Limits
from tests.inputs.test_last_prices import read

RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal(0, 0.01, (520, 2)), pd.bdate_range("2022-01-03", periods=520, name="Date"), [*"AB"]
)
PRICES = (100 * (1 + RETURNS).cumprod()).round(2)
MONTHLY = PRICES.resample("ME").last()


def csv(frame):
    return frame.to_csv().encode()


def files(**frames):
    return [Upload(csv(frame), f"{name}.csv") for name, frame in frames.items()]


def warnings(reply):
    return {each.code: each.detail for each in reply.warnings}


@pytest.mark.parametrize("header", ["Date,A(RI),B(RI)", ",A,B\nDates,TOT_RETURN_INDEX_GROSS_DVDS,TOT_RETURN_INDEX_NET"])
def test_a_plain_table_of_indices_has_no_price_to_trade_at(header):
    assert read(f"{header}\n{PRICES.to_csv(header=False)}".encode()).last_prices == [None, None]
    assert None not in read(csv(PRICES.set_axis(["RI", "Core Total Return"], axis=1))).last_prices


def test_resampling_keeps_no_old_price_to_trade_at():
    ended = PRICES.assign(A=PRICES.A[:-15], B=PRICES.B[:-2])
    assert read(csv(ended), resample="month").last_prices == [None, PRICES.B.iloc[-3]]


def test_a_decimal_comma_in_an_unread_column_puts_the_point_in_doubt():
    rows = [f'2024-01-0{day},"54.{day}00","12,5M"' for day in (2, 3, 4)]
    body = "\n".join(["Datum,Zuletzt,Vol.", *rows]).encode()
    with pytest.raises(InvalidInput, match="Set decimal"):
        read(body)
    assert read(body, decimal="comma").last_prices == [54400]
    assert read(body.replace(b"12,5M", b"12,500")).last_prices == [54.4]


@pytest.mark.parametrize(
    ("other", "doubted"), [(RETURNS.B, True), (20 * RETURNS.B, False), (RETURNS.B.abs(), False)], ids=range(3)
)
def test_a_file_of_fractions_among_files_of_percent(other, doubted):
    reply = read(files(A=100 * RETURNS.A, B=other), kind="returns", unit="percent")
    assert ("returns_look_like_fractions" in warnings(reply)) == doubted


def test_periods_that_are_dated_by_their_opening():
    weekly, firsts = PRICES.resample("W-FRI").last(), MONTHLY.A.set_axis(MONTHLY.index.to_period().to_timestamp())
    sundays = files(A=weekly.A.shift(-5, "D"), B=weekly.B)
    assert "'A.csv'" in warnings(read(sundays, resample="week", missing="drop_rows"))["dates_may_open_periods"]
    mixed = files(A=firsts, B=PRICES.B)
    assert "set resample" in warnings(read(mixed, missing="drop_rows"))["dates_may_open_periods"]
    reply = read(mixed, resample="month")
    assert reply.warnings == []
    assert_allclose(reply.covariance, MONTHLY.pct_change().cov())


def test_one_table_that_ends_its_months_in_two_ways():
    body = csv(pd.concat([MONTHLY.A, PRICES.B.resample("BME").last()], axis=1, sort=True))
    with pytest.raises(InvalidInput, match="Set resample=month"):
        read(body)
    assert "periods_dated_differently" in warnings(read(body, missing="available"))
    assert_allclose(read(body, resample="month").covariance, MONTHLY.pct_change().cov())


@pytest.mark.parametrize(
    "headings", [["NAV", "Offer Price"], ["Rücknahmepreis", "Ausgabepreis"], ["基準価額(円)", "純資産総額(億円)"]]
)
def test_two_fields_of_a_fund_are_one_asset(headings):
    assert read(csv(PRICES.set_axis(headings, axis=1))).last_prices == [PRICES.A.iloc[-1]]


def test_a_factor_for_splits_is_said_to_be_unused():
    body = csv(PRICES.stack().rename("prccd").rename_axis(["datadate", "tic"]).to_frame().assign(ajexdi=1.25))
    assert "'ajexdi' is not applied" in warnings(read(body))["field_chosen"]


def test_a_field_with_its_assets_name_does_not_lose_the_others_silently():
    body = csv(PRICES.add_suffix("_Kapanis").join(PRICES.add_suffix("_Acilis")))
    assert "'B_Kapanis'" in warnings(read(body, field="A_Kapanis"))["field_chosen"]
    assert read(body, field="Kapanis").assets == ["A", "B"]


@pytest.mark.parametrize(
    "frame",
    [
        PRICES.stack().rename("Close").rename_axis(["Date", "Ticker"]),
        pd.concat({"Close": PRICES, "Open": PRICES}, axis=1),
    ],
    ids=["long", "quotes"],
)
def test_an_asset_with_no_column_of_its_own_can_be_left_out(frame):
    assert read(csv(frame), ignore_columns="A").assets == ["B"]
    for names, words in (("C", "no column or asset 'C'"), ("A,B", "every asset")):
        with pytest.raises(InvalidInput, match=words):
            read(csv(frame), ignore_columns=names)


def test_monthly_factors_are_matched_by_month():
    factors, options = MONTHLY.pct_change().dropna(), FileOptions(kind="prices")
    table = read_file(
        csv(factors.set_axis(factors.index.strftime("%Y%m"))), FileOptions(kind="returns"), Limits()
    ).table
    history = read_file(csv(MONTHLY), options, Limits()).table
    assert_allclose(on_dates_of(history, options, table, None, Limits()).values, factors)
    mid_month = read_file(csv(MONTHLY.shift(-15, "D")), options, Limits()).table
    with pytest.raises(InvalidInput, match="no return for"):
        on_dates_of(mid_month, options, table, None, Limits())
