"""Refusals and warnings carry their remedies as data, and each remedy settles what offered it."""

import numpy as np
import pandas as pd
import pytest

from riskbudget.client import Client
from riskbudget.errors import InvalidInput, Remedy
from riskbudget.ingest.files.several import Upload
from riskbudget.operations.files import read_market
from riskbudget.schemas.files import FileOptions
from riskbudget.settings import Limits

DAYS = pd.bdate_range("2023-01-02", periods=130, name="Date")
RETURNS = pd.DataFrame(np.random.default_rng(3).normal(0, 0.01, (len(DAYS), 2)), DAYS, ["A", "B"])
PRICES = 100 * (1 + RETURNS).cumprod()
GAP = PRICES.assign(B=PRICES["B"].drop(DAYS[5]))


def read(source, **options):
    if isinstance(source, dict):
        source = [Upload(text.encode(), name) for name, text in source.items()]
    elif isinstance(source, str):
        source = source.encode()
    return read_market(source, FileOptions.model_validate({"kind": "prices"} | options), Limits())[2]


def refusal(source, **options):
    with pytest.raises(InvalidInput) as caught:
        read(source, **options)
    return caught.value


@pytest.mark.parametrize(
    ("source", "options", "field", "values"),
    [
        (GAP.to_csv(), {}, "missing", ["available", "drop_rows"]),
        ({"A.csv": GAP["A"].to_csv(), "B.csv": GAP["B"].to_csv()}, {}, "missing", ["available", "drop_rows"]),
        (RETURNS.to_csv(), {}, "kind", ["returns"]),
        (PRICES.to_csv(index=False), {"periods_per_year": "auto"}, "periods_per_year", ["252", "52", "12"]),
        ("Date;A\n2024-01-01;1,234\n2024-01-02;1,250\n2024-01-03;1,199\n", {}, "decimal", ["point", "comma"]),
        ("Date,A\n01/02/2024,5\n02/01/2024,6\n03/01/2024,7\n", {}, "date_order", ["dmy", "mdy"]),
        (PRICES.set_axis(["Open", "High"], axis=1).to_csv(), {"field": "Close"}, "field", ["Open", "High"]),
        (PRICES.rename(columns={"A": "Газпром"}).to_csv().encode("cp1251"), {}, "encoding", None),
    ],
    ids=["gap", "gap among files", "returns", "undated", "decimal", "dates", "field", "encoding"],
)
def test_each_remedy_settles_its_refusal(source, options, field, values):
    remedies = refusal(source, **options).remedies
    if values is None:  # Only the caller can tell which code page is right.
        remedies = [remedies[remedies.index(Remedy(field, "cp1251"))]]
    else:
        assert remedies == [Remedy(field, value) for value in values]
    for remedy in remedies:
        read(source, **options | {remedy.field: remedy.value})


def test_two_options_that_are_both_needed_are_offered_in_turn():
    weekly = RETURNS["B"].resample("W-FRI").sum()
    files = {"A.csv": RETURNS["A"].to_csv(), "B.csv": weekly.to_csv()}
    assert refusal(files, kind="returns").remedies == [Remedy("resample", "week")]
    assert refusal(files, kind="returns", resample="week").remedies == [Remedy("missing", "available")]
    read(files, kind="returns", resample="week", missing="available")


def test_among_files_a_value_is_placed_by_its_date():
    detail = refusal({"A.csv": GAP["A"].to_csv(), "B.csv": GAP["B"].to_csv()}).detail
    assert detail.startswith("File 'B.csv', cell B7: On 2023-01-09, the value for asset 'B' is missing.")


def test_the_client_gets_the_remedies_of_refusals_and_warnings(api):
    with Client(api.url) as client:
        with pytest.raises(InvalidInput) as caught:
            client.allocate("risk-budget", history={"prices": GAP})
        reply = client.allocate("risk-budget", history={"returns": 100 * RETURNS})
    assert caught.value.remedies == [Remedy("missing", "available"), Remedy("missing", "drop_rows")]
    offered = {each.code: [(remedy.field, remedy.value) for remedy in each.remedies] for each in reply.warnings}
    assert offered["returns_look_like_percent"] == [("unit", "percent")]
