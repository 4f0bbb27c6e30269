"""Several files in one request, against the same synthetic prices joined by pandas."""

import io
import random
import re

import httpx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from riskbudget.errors import RiskBudgetError, TooLarge
from riskbudget.ingest.files.form import read_form
from riskbudget.operations.files import read_market
from riskbudget.schemas.files import FileOptions
from riskbudget.settings import Limits
from tests.harness import problem

DAYS = pd.bdate_range("2023-01-02", "2023-12-29", name="Date")
STEPS = np.random.default_rng(1).normal(0, 0.01, (len(DAYS), 4))
PRICES = pd.DataFrame(100 * np.exp(STEPS.cumsum(axis=0)), DAYS, ["A", "BRK.B", "C", "D"])
A, B = PRICES["A"], PRICES["BRK.B"]
MONTHLY = PRICES.resample("ME").last()


def saved(series, **options):
    return series.rename("Close").to_csv(**options).encode()


def send(api, files, form=None, **query):
    parts = [("files", each) for each in files.items()]
    return api.http.post("/v1/estimates", params={"kind": "prices"} | query, files=parts, data=form)


def assert_moments(response, returns):
    assert response.status_code == 200, response.text
    assert response.json()["assets"] == list(returns)
    assert_allclose(response.json()["covariance"], returns.cov(), rtol=1e-9)


def test_files_are_joined_and_a_lone_series_takes_its_files_name(api):
    files = {
        "A.csv": saved(A.iloc[::-1], date_format="%m/%d/%Y"),
        "data/BRK.B.CSV": saved(B.drop(DAYS[7]), sep=";", decimal=",", date_format="%d.%m.%Y"),
        "both.csv": PRICES[["C", "D"]].to_csv().encode(),
    }
    refusal = problem(send(api, files), "invalid_input")
    assert refusal.detail.startswith("File 'data/BRK.B.CSV': On 2023-01-11")
    response = send(api, files, {"missing": "drop_rows"})
    assert_moments(response, PRICES.drop(DAYS[7]).pct_change())
    assert response.json()["diagnostics"]["file"]["data/BRK.B.CSV: delimiter"] == "semicolon"


def test_an_option_need_only_concern_one_file(api):
    book = openpyxl.Workbook()
    for row in [("Date", "Close"), *B.items()]:
        book.active.append(row)
    book.save(content := io.BytesIO())
    files = {"A.csv": PRICES[["A", "C"]].to_csv().encode(), "BRK.B.xlsx": content.getvalue()}
    assert_moments(
        send(api, files, sheet="Sheet", delimiter="comma", ignore_columns="C"), PRICES.iloc[:, :2].pct_change()
    )
    assert "'Z'" in problem(send(api, files, ignore_columns="C,Z"), "invalid_input").detail
    assert problem(send(api, {"A.csv": saved(A), "B.csv": saved(B)}, sheet="x"), "invalid_input").pointers == ["/sheet"]


def test_a_warning_names_its_files_once(api):
    files = {name: saved(each) + b"Source: made up\n" for name, each in {"A.csv": A, "B.csv": B}.items()}
    (warning,) = send(api, files).json()["warnings"]
    assert warning["detail"].startswith("Files 'A.csv', 'B.csv': ")


@pytest.mark.parametrize(
    ("second", "says", "pointer"),
    [
        (saved(B.mask(B.index == DAYS[3], -1)), "File 'B.csv', cell B5: On 2023-01-05", "/B.csv/B5"),
        (saved(B.astype(object).mask(B.index == DAYS[3], "oops")), "File 'B.csv', cell B5", "/B.csv/B5"),
        (saved(B, index=False), "has none", "/B.csv/A2"),
        (PRICES.to_csv().encode(), "Two series are named 'A'", "/B.csv/B2"),
        (b"", "File 'B.csv': The file is empty", "/B.csv"),
    ],
    ids=["negative", "text", "undated", "repeated", "empty"],
)
def test_a_refusal_names_its_file(api, second, says, pointer):
    refusal = problem(send(api, {"A.csv": saved(A), "B.csv": second}), "invalid_input")
    assert says in refusal.detail
    assert refusal.pointers == [pointer]


def test_covariances_are_not_joined(api):
    files = {"one.csv": b"A,B\n1,0\n0,4\n", "two.csv": b"C,D\n1,0\n0,4\n"}
    assert "cannot be joined" in problem(send(api, files, kind="covariance"), "invalid_input").detail
    assert send(api, {"one.csv": files["one.csv"]}, kind="covariance").json()["covariance"] == [[1, 0], [0, 4]]


@pytest.mark.parametrize("first", [A, A.resample("BME").last()], ids=["daily", "last weekday"])
@pytest.mark.parametrize("kind", ["prices", "returns"])
def test_other_calendars_are_refused_with_a_remedy_that_works(api, first, kind):
    series = {"A.csv": first, "BRK.B.csv": MONTHLY["BRK.B"]}
    if kind == "returns":
        series = {name: each.pct_change()["2023-02":] for name, each in series.items()}
    files = {name: saved(each) for name, each in series.items()}
    for missing in ("refuse", "available"):
        detail = problem(send(api, files, kind=kind, missing=missing), "invalid_input").detail
        remedy = dict(re.findall(r"(\w+)=(\w+)", detail))
        assert_moments(send(api, files, kind=kind, **remedy), MONTHLY.iloc[:, :2].pct_change())


@pytest.mark.parametrize("options", [{"missing": "drop_rows"}, {"resample": "month"}])
def test_weekly_returns_never_pass_for_monthly_ones(api, options):
    files = {f"{rule}.csv": saved(A.resample(rule).last().pct_change().dropna()) for rule in ("W-FRI", "ME")}
    assert "one frequency" in problem(send(api, files, kind="returns", **options), "invalid_input").detail


def test_one_file_in_another_unit_is_named(api):
    returns = PRICES.pct_change().dropna()
    files = {f"{name}.csv": saved(each) for name, each in returns.items()}
    assert send(api, files, kind="returns").json()["warnings"] == []
    for unit, odd in {"prices": A.iloc[1:], "percent": 100 * returns["A"]}.items():
        warnings = send(api, files | {"A.csv": saved(odd)}, kind="returns").json()["warnings"]
        assert any(each["code"] == f"returns_look_like_{unit}" and "'A.csv'" in each["detail"] for each in warnings)


def test_a_form_that_is_not_one_of_files(api):
    assert "twice" in problem(send(api, {"A.csv": saved(A)}, {"kind": "returns"}), "invalid_input").detail
    assert "no filename" in problem(send(api, {None: saved(A)}), "invalid_input").detail
    headers = {"Content-Type": "multipart/form-data"}
    problem(api.http.post("/v1/estimates?kind=prices", content=saved(A), headers=headers), "malformed_body")
    problem(api.http.post("/v1/orders", files={"files": saved(A)}), "unsupported_media_type")


def send_named(api, names):
    """As .NET writes a form: a quoted boundary, and bare field names."""
    head = "--Edge\r\nContent-Disposition: form-data; name=kind\r\n\r\nprices\r\n"
    head += f"--Edge\r\nContent-Disposition: form-data; name=files; {names}\r\n\r\n"
    body = head.encode() + saved(A) + b"\r\n--Edge--\r\n"
    return api.http.post(
        "/v1/estimates", content=body, headers={"Content-Type": 'multipart/form-data; boundary="Edge"'}
    )


@pytest.mark.parametrize(
    ("names", "asset"),
    [
        ("filename=\"=?utf-8?B?TmVzdGzDqS5jc3Y=?=\"; filename*=utf-8''Nestl%C3%A9.csv", "Nestlé"),
        ("FILENAME*=UTF-8'fr'Nestl%c3%a9.csv; filename=Nestle.csv", "Nestlé"),
        ("filename*=iso-8859-1''Nestl%E9.csv", "Nestlé"),
        ("filename*=\"utf-8''L'Or%C3%A9al+%2522.csv\"", "L'Oréal+%22"),
        ("filename*=utf-8''C%3A%5Cdata%5CNestl%C3%A9.csv", "Nestlé"),
        ('filename="=?utf-8?B?TmVzdGzDqS5jc3Y=?="', "Nestlé"),
        ("filename==?utf-8?B?TmVzdGzDqS5jc3Y=?=", "Nestlé"),
        ('filename="=?UTF-8?q?Nestl=C3=A9_?= =?utf-8?b?U0E=?=.csv"', "Nestlé SA"),
        ("filename=SPY.csv;", "SPY"),
        ("filename=Nestlé SA (CH).csv ; size=9", "Nestlé SA (CH)"),
        ('filename="Nestlé; filename*=x.csv"', "Nestlé; filename*=x"),
        ('filename="5%25 \\"A\\".csv"', '5%25 "A"'),
    ],
)
def test_a_files_name_is_read_however_it_is_written(api, names, asset):
    response = send_named(api, names)
    assert response.status_code == 200, response.text
    assert response.json()["assets"] == [asset]


@pytest.mark.parametrize(
    ("names", "says"),
    [
        ("filename=A.csv; filename*=Nestl%C3%A9.csv", "two apostrophes"),
        ("filename*=utf-8''Nestl%C.csv", "percent-encoded"),
        ("filename*=utf-8''Nestl%E9.csv", "not valid utf-8"),
        ("filename*=rot13''A.csv", "charset"),
        ('filename="=?utf-8?B?Tm!z?="', "base64"),
        ('filename="=?utf-8?B?TmVzdGzDqS5jc3Y="', "encoded word"),
        ('filename="=?utf-8?Q?Nestl=C?="', "encoded word"),
        ('filename="A.csv', "stray quote"),
        ("filename=A.csv; filename=B.csv", "twice"),
    ],
)
def test_a_name_that_cannot_be_read_is_refused(api, names, says):
    assert says in problem(send_named(api, names), "malformed_body").detail


def form_of(count, rows):
    request = httpx.Request(
        "POST",
        "/",
        files=[("files", (f"{name}.csv", saved(PRICES[name].iloc[:rows]))) for name in PRICES.columns[:count]],
        headers={"Content-Type": "multipart/form-data; boundary=Edge"},
    )
    return request.read(), request.headers["Content-Type"]


def market_of(body, content_type, **limits):
    uploads, _ = read_form(body, content_type, Limits(**limits))
    return read_market(uploads, FileOptions(kind="prices"), Limits(**limits))[2]


@pytest.mark.parametrize(
    ("limit", "says"), [({"max_assets": 3}, "files"), ({"max_values": 1000}, "cells in its files")]
)
def test_limits_bound_the_files_together(limit, says):
    assert market_of(*form_of(3, 30), **limit).universe.size == 3
    with pytest.raises(TooLarge, match=says):
        market_of(*form_of(4, 30), **limit)


def test_a_form_that_is_cut_short_never_loses_a_file():
    body, content_type = form_of(3, 4)
    for end in range(len(body) - len(b"\r\n")):
        with pytest.raises(RiskBudgetError, match="not readable multipart"):
            read_form(body[:end], content_type, Limits.model_construct())


def test_a_damaged_form_is_read_or_refused():
    draw, (whole, content_type), outcomes = random.Random(1), form_of(3, 5), set()
    scraps = [
        b"",
        b"\r\n",
        b"\n",
        b"--Edge",
        b"\r\n--Edge\r\n",
        b'"',
        b";",
        b"\xff",
        b"\0",
        b"; charset=x",
        b"9" * 5000,
    ]
    for _ in range(600):
        body = bytearray(whole)
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(len(body))
            body[at : at + draw.choice([0, 1, 20])] = draw.choice([*scraps, draw.randbytes(2)])
        try:
            assert np.isfinite(market_of(bytes(body), content_type).risk.dense()).all()
            outcomes.add(200)
        except RiskBudgetError as error:
            outcomes.add(error.status)
    assert {200, 400, 422} <= outcomes <= {200, 400, 413, 415, 422}
