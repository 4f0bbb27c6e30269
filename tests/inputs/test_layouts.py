"""Synthetic quotes, shaped as vendors shape them: the closes' moments, or a refusal whose remedy works."""

import io
import zipfile
from datetime import date, timedelta

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from riskbudget.errors import InvalidInput
from riskbudget.ingest.files import grid, read_file
from riskbudget.schemas.files import FileOptions
from riskbudget.settings import Limits
from tests.harness import codes, problem
from tests.inputs.test_files import read, upload, workbook

DAYS = [date(2023, 5, 15) + timedelta(at) for at in range(17) if at % 7 < 5]


def bars(seed, level, days=DAYS):
    rng = np.random.default_rng(seed)
    close = level * np.exp(rng.normal(0, 0.01, len(days)).cumsum())
    start = close * (1 + rng.normal(0, 0.006, len(days)))
    high = np.maximum(start, close) * (1 + rng.uniform(0, 0.008, len(days)))
    low = np.minimum(start, close) * (1 - rng.uniform(0, 0.008, len(days)))
    adjusted = close * np.linspace(0.97, 1, len(days))
    prices = dict(zip("ohlca", np.round([start, high, low, close, adjusted], 2), strict=True))
    return prices | {"v": rng.integers(10**5, 10**6, len(days)), "d": days}


K, M = bars(1, 50), bars(2, 130)


def rows(pattern):
    """A line for each day. {c} is KELP's close and {C} is MOSS's; {n} is the row's number."""
    return "".join(
        pattern.format(n=at, **{key: K[key][at] for key in K}, **{key.upper(): M[key][at] for key in M}) + "\n"
        for at in range(len(DAYS))
    )


def prices(head, pattern, query="", **expected):
    patterns = [pattern] if isinstance(pattern, str) else pattern
    return head + "\n" + "".join(map(rows, patterns)), f"kind=prices{query}", expected


OHLCV, BOTH, ADJUSTED = "{d},{o},{h},{l},{c},{v}", {"KELP": K["c"], "MOSS": M["c"]}, {"KELP": K["a"], "MOSS": M["a"]}
BY_FIELD, BY_ASSET = "{d},{c},{C},{h},{H},{v},{V}", "{d},{o},{c},{v},{O},{C},{V}"
BUILDER = "Start Date,5/15/2023\nEnd Date,5/31/2023\n\n"
FILES = {
    "yahoo": prices(
        "Date,Open,High,Low,Close,Adj Close,Volume", "{d},{o},{h},{l},{c},{a},{v}", **{"Adj Close": K["a"]}
    ),
    "another field": prices("Date,Open,High,Low,Close,Volume", OHLCV, "&field=open", Open=K["o"]),
    "yfinance's history": prices(
        "Date,Open,High,Low,Close,Volume,Dividends,Stock Splits",
        "{d} 00:00:00-04:00,{o},{h},{l},{c},{v},0.0,0.0",
        Close=K["c"],
    ),
    "yfinance, one ticker": prices(
        "Price,Open,High,Low,Close,Volume\nTicker" + ",LOW" * 5 + "\nDate", OHLCV, LOW=K["c"]
    ),
    "yfinance by field": prices(
        "Price,Close,Close,High,High,Volume,Volume\nTicker" + ",KELP,MOSS" * 3 + "\nDate,,,,,,", BY_FIELD, **BOTH
    ),
    "yfinance by ticker": prices(
        "Ticker,KELP,KELP,KELP,MOSS,MOSS,MOSS\nPrice" + ",Open,Close,Volume" * 2 + "\nDate,,,,,,", BY_ASSET, **BOTH
    ),
    "old yfinance": prices(
        ",Adj Close,Adj Close,Close,Close\n,KELP,MOSS,KELP,MOSS\nDate,,,,", "{d},{a},{A},{c},{C}", **ADJUSTED
    ),
    "yfinance with its index reset": prices(
        "Price,Date,Close,Close,Volume,Volume\nTicker,,KELP,MOSS,KELP,MOSS", "{n},{d},{c},{C},{v},{V}", **BOTH
    ),
    "yfinance with no index": prices("Date,Close,Close,High,High,Volume,Volume\n" + ",KELP,MOSS" * 3, BY_FIELD, **BOTH),
    "yfinance with an empty adjusted close": prices(
        "Price,Adj Close,Close,Close\nTicker,MOSS,KELP,MOSS\nDate", "{d},,{c},{C}", MOSS=M["c"], KELP=K["c"]
    ),
    "yfinance with a chosen header": prices(
        "Price,Close,Close,High,High,Volume,Volume\nTicker" + ",KELP,MOSS" * 3 + "\nDate",
        BY_FIELD,
        "&header_row=2",
        **BOTH,
    ),
    "numbers as tickers": prices(
        "Price,Close,Close,High,High,Volume,Volume\nTicker" + ",7203,6758" * 3 + "\nDate",
        BY_FIELD,
        **{"7203": K["c"], "6758": M["c"]},
    ),
    "merged fields": prices("Price,Close,,High,,Volume,\nTicker" + ",KELP,MOSS" * 3 + "\nDate", BY_FIELD, **BOTH),
    "merged tickers": prices(",KELP,,,MOSS,,\nDate" + ",Open,Close,Volume" * 2, BY_ASSET, **BOTH),
    "tuples": prices(
        "Date," + ",".join(f"\"('{f}', '{a}')\"" for f in ("Close", "High", "Volume") for a in BOTH), BY_FIELD, **BOTH
    ),
    "field first": prices(
        "Date,Adj Close_LOW,Adj Close_BRK-B,Close_LOW,Close_BRK-B",
        "{d},{a},{A},{c},{C}",
        **{"LOW": K["a"], "BRK-B": M["a"]},
    ),
    "quantmod": prices(
        '"Index" "KELP.Open" "KELP.Close" "KELP.Volume" "KELP.Adjusted"', "{d} {o} {c} {v} {a}", KELP=K["a"]
    ),
    "nasdaq": prices(
        "Date,Close/Last,Volume,Open,High,Low", "{d:%m/%d/%Y},${c},{v},${o},${h},${l}", **{"Close/Last": K["c"]}
    ),
    "investing.com": prices(
        "Date,Price,Open,High,Low,Vol.,Change %", '"{d:%b %d, %Y}",{c},{o},{h},{l},4.7K,0.4%', Price=K["c"]
    ),
    "investing.com in German": prices(
        "Datum,Zuletzt,Eröffn.,Hoch,Tief,Vol.,+/- %", "{d:%d.%m.%Y},{c},{o},{h},{l},4K,1%", Zuletzt=K["c"]
    ),
    "alpha vantage": prices(
        "date,1. open,4. close,5. adjusted close,6. volume", "{d},{o},{c},{a},{v}", **{"5. adjusted close": K["a"]}
    ),
    "tiingo": prices("date,close,high,adjClose,adjHigh,divCash", "{d},{c},{h},{a},{h},0.0", adjClose=K["a"]),
    "stooq in bulk": prices(
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>,<VOL>,<OPENINT>",
        ["KELP,D,{d:%Y%m%d},000000,{o},{c},{v},0", "MOSS,D,{d:%Y%m%d},000000,{O},{C},{V},0"],
        **BOTH,
    ),
    "bloomberg's builder": prices(
        BUILDER + ",KELP,,MOSS,\n" + ",Last Price,Volume" * 2 + "\nDates" + ",PX_LAST,PX_VOLUME" * 2,
        "{d},{c},{v},{C},{V}",
        **BOTH,
    ),
    "bloomberg's builder, one asset": prices(BUILDER + ",KELP\n,Last Price\nDates,PX_LAST", "{d},{c}", KELP=K["c"]),
    "a preamble as wide as the table": prices(
        "Ticker,K US,M US\n" + BUILDER + "Dates,KELP,MOSS", "{d},{c},{C}", **BOTH
    ),
    "bloomberg's formulas": prices("KELP,,,MOSS,\nDate,PX_LAST,,Date,PX_LAST", "{d},{c},,{D},{C}", **BOTH),
    "formulas with volumes": prices(
        ",KELP,,,MOSS,\nDate,PX_LAST,PX_VOLUME,Date,PX_LAST,PX_VOLUME", "{d},{c},{v},{D},{C},{V}", **BOTH
    ),
    "names above the values": prices(",KELP,,MOSS\nDate,PX_LAST,Date,PX_LAST", "{d},{c},{D},{C}", **BOTH),
    "names above the dates": prices("KELP,,,MOSS,", "{d},{c},,{D:%m/%d/%Y},{C}", **BOTH),
    "dates after their series": prices("KELP,Date,MOSS,Date.1", "{c},{d},{C},{D}", **BOTH),
    "datastream": prices("Name,KELP,MOSS\nCode,912345,@MOSS\nCURRENCY,U$,E", "{d},{c},{C}", **BOTH),
    "datastream's codes": prices(
        "Code,KELP(P),KELP(RI),KELP(MV),MOSS(P),MOSS(RI),MOSS(MV)", "{d},{c},{a},{v},{C},{A},{V}", **ADJUSTED
    ),
    "datastream's names": prices(
        "Name,KELP,KELP - MARKET VALUE,MOSS,MOSS - MARKET VALUE", "{d},{c},{v},{C},{V}", **BOTH
    ),
    "a row of dashes": prices("Date,KELP,MOSS\n,-,-", "{d},{c},{C}", **BOTH),
    "an empty column": prices("Date,KELP,GONE,MOSS,", "{d},{c},N/A,{C},", "&missing=drop_rows", **BOTH),
    "long by date": prices("Date,ticker,price", "{d},KELP,{c}\n{d},MOSS,{C}", **BOTH),
    "long by name": prices(
        "date,open,high,low,close,volume,Name", [OHLCV + ",KELP", "{d},{O},{H},{L},{C},{V},MOSS"], **BOTH
    ),
    "long with row numbers": prices(
        ",symbol,date,adjusted,close", "{n},KELP,{d},{a},{c}\n9{n},MOSS,{d},{A},{C}", **ADJUSTED
    ),
    "long in another language": prices("Dag;Valuta;Fonds;Koers", "{d};EUR;KELP;{c}\n{d};EUR;MOSS;{C}", **BOTH),
    "long with one name": prices("Date,Symbol,Series,Prev Close,Last,Close", "{d},KELP,EQ,{o},{h},{c}", KELP=K["c"]),
    "long files, concatenated": prices(
        "Date,Ticker,Close\n" + rows("{d},KELP,{c}") + "Date,Ticker,Close", "{d},MOSS,{C}", **BOTH
    ),
    "crsp": prices(
        "PERMNO,date,TICKER,PRC,VOL,RET",
        ["10001,{d:%Y%m%d},KELP,-{c},{v},C", "10002,{d:%Y%m%d},MOSS,{C},{V},0.1"],
        **BOTH,
    ),
    "an unknown language": prices("Päivä,Avaus,Ylin,Alin,Päätös,Vaihto", OHLCV, "&field=Päätös", Päätös=K["c"]),
    "an unknown language, joined": prices(
        "Dag,KELP_Åpning,KELP_Slutt,KELP_Antall,MOSS_Åpning,MOSS_Slutt,MOSS_Antall", BY_ASSET, "&field=Slutt", **BOTH
    ),
    "an unknown language, in two rows": prices(
        ",Slutt,Slutt,Høy,Høy,Antall,Antall\nDato" + ",KELP,MOSS" * 3, BY_FIELD, "&field=Slutt", **BOTH
    ),
    "assets named like fields": prices(
        "Date,LOW,OPEN,NAV,KELP", "{d},{c},{C},{a},{A}", LOW=K["c"], OPEN=M["c"], NAV=K["a"], KELP=M["a"]
    ),
    "assets that end like fields": prices(
        "Date,X,X-P,X Mid,X Total Return",
        "{d},{c},{C},{a},{A}",
        **{"X": K["c"], "X-P": M["c"], "X Mid": K["a"], "X Total Return": M["a"]},
    ),
    "a fund named like a date": prices(
        "Date,Target Date 2030,MOSS", "{d},{c},{C}", **{"Target Date 2030": K["c"], "MOSS": M["c"]}
    ),
    "serial dates beside each series": prices("Date,KELP,Date M,MOSS", "450{n:02d},{c},450{n:02d},{C}", **BOTH),
    "yfinance with serial dates": prices(
        "Price,Close,Close,Volume,Volume\nTicker,KELP,MOSS,KELP,MOSS\nDate", "450{n:02d},{c},{C},{v},{V}", **BOTH
    ),
    "repeats that pandas has numbered": prices(
        "Date,Close,Close.1,Volume,Volume.1\n,KELP,MOSS,KELP,MOSS", "{d},{c},{C},{v},{V}", **BOTH
    ),
    "quotes with units": prices("Date,Open,High,Low,Close,Volume\n,$,$,$,$,-", OHLCV, Close=K["c"]),
    "bloomberg's history screen": prices(
        "Security,KELP,,Security,MOSS\nPeriod,D,,Period,D\n\nDate,PX_LAST,,Date,PX_LAST", "{d},{c},,{D},{C}", **BOTH
    ),
    "datastream, one asset": prices("Start,5/15/2023\nFrequency,D\nName,KELP\nCode,912345", "{d},{c}", KELP=K["c"]),
    "closes alone": prices("Date,KELP.Close,MOSS.Close", "{d},{c},{C}", **{"KELP.Close": K["c"], "MOSS.Close": M["c"]}),
}
FRENCH = """Synthetic returns, in percent.
Missing data are indicated by -99.99 or -999.

  Value Weighted Returns -- Monthly
,Low,2,High
202201,  4.62, -4.53,-99.99
202202,  3.21, -6.27,  -999
202203, -0.20,  3.93, -0.96
202204,  0.73, -9.99, -2.71
202205,  3.19,  0.38,  2.77

  Value Weighted Returns -- Annual
,Low,2,High
2020,  7.31, -2.40, 11.05
2021,  1.31,  2.40,  1.05
2022, -7.31,  5.40, -3.05

Copyright 2023 Nobody
"""
MONTHLY = np.array([[-0.2, 3.93, -0.96], [0.73, -9.99, -2.71], [3.19, 0.38, 2.77]]) / 100


def assert_moments(reply, expected):
    values = np.column_stack(list(expected.values()))
    returns = values[1:] / values[:-1] - 1
    assert reply.assets == list(expected)
    assert_allclose(reply.covariance, np.atleast_2d(np.cov(returns.T)), rtol=1e-10)
    assert_allclose(reply.expected_returns, returns.mean(axis=0), rtol=1e-10)


@pytest.mark.parametrize("layout", FILES)
def test_each_layout_gives_the_moments_of_its_series(api, layout):
    content, query, expected = FILES[layout]
    assert_moments(read(api, content, query), expected)


@pytest.mark.parametrize("layout", FILES)
def test_a_layout_is_the_same_when_only_its_top_is_read_first(layout, monkeypatch):
    monkeypatch.setattr(grid, "TOP_ROWS", 10)
    monkeypatch.setattr(grid, "TOP_CELLS", 0)
    content, query, expected = FILES[layout]
    options = FileOptions(**dict(pair.split("=") for pair in query.split("&")))
    table = read_file(content.encode(), options, Limits()).table
    assert table.columns == list(expected)
    assert_allclose(table.values.T, list(expected.values()))


def test_text_set_apart_below_a_table_is_passed_over(api):
    content = "Date,KELP,MOSS\n" + rows("{d},{c},{C}") + "\nCopyright Nobody, all rights reserved\nwww.example.org\n"
    assert_moments(reply := read(api, content), BOTH)
    assert codes(reply) == ["text_ignored"]


@pytest.mark.parametrize("names", [["Fund", "Stock"], ["Total Return", "LOW"], ["ID", "Gold Price"]])
def test_assets_are_not_taken_for_names_or_fields(api, names):
    content = f"Date,{','.join(names)}\n" + "".join(f"{day},{5 + n % 2},{7 + n % 3}\n" for n, day in enumerate(DAYS))
    assert read(api, content).assets == names


def test_rows_of_a_header_are_not_said_to_be_passed_over(api):
    assert codes(read(api, *FILES["old yfinance"][:2])) == ["field_chosen"]


def test_the_choice_of_a_field_is_reported(api):
    content, query, _ = FILES["yahoo"]
    assert codes(reply := read(api, content, query)) == ["field_chosen"]
    assert reply.diagnostics.file["field"] == "Adj Close"
    assert codes(read(api, content, query + "&field=Close")) == []


@pytest.mark.parametrize(
    ("head", "pattern", "cause", "remedy"),
    [
        ("Päivä,Avaus,Ylin,Alin,Päätös,Vaihto", OHLCV, "field", "field=Päätös"),
        ("Päivä,Päätös,Vaihto,Avaus,Ylin,Alin", "{d},{c},{v},{o},{h},{l}", "field", "field=Päätös"),
        ("Päivä,Päätös,Avaus,Ylin,Alin,Vaihto", "{d},{c},{o},{h},{l},4.7K", "field", "field=Päätös"),
        ("Päivä,Päätös,Vaihto", "{d},{c},{v}", "field", "field=Päätös"),
        ("Date,Open,High,Low,Fixing", "{d},{o},{h},{l},{c}", "field", "field=Fixing"),
        ("Date,Ticker,Kurssi,Vaihto", "{d},KELP,{c},{v}", "field", "field=Kurssi"),
        ("Date,KELP_Close,KELP_Volume,Index", "{d},{c},{v},{C}", "ignore_columns", "ignore_columns=Index"),
    ],
)
def test_a_remedy_leads_to_the_close(api, head, pattern, cause, remedy):
    content = head + "\n" + rows(pattern)
    assert cause in problem(upload(api, content), "invalid_input").detail
    reply = read(api, content, f"kind=prices&{remedy}")
    assert_moments(reply, {reply.assets[0]: K["c"]})


@pytest.mark.parametrize(
    ("content", "query", "words"),
    [
        (FILES["yahoo"][0], "kind=returns", "set kind=prices"),
        (FILES["yahoo"][0], "kind=prices&field=Shut", "no field 'Shut'"),
        (FILES["yahoo"][0], "kind=prices&unit=percent", "unit is for returns"),
        (FILES["long by date"][0] + "2023-05-15,KELP,9\n", "kind=prices", "Cell A28: 'KELP' already has a row"),
        (FILES["long by date"][0] + "2023-06-01,KELP,1,234\n", "kind=prices", "Cell D28"),
        (FILES["long by date"][0] + "2023-06-01,,9\n", "kind=prices", "Cell B28: The name is missing"),
        (FILES["long by date"][0] + "2023-06-01,KELP,9\n", "kind=prices", "'MOSS' is missing"),
        ("Date,Close,Date,Close\n" + rows("{d},{c},{D},{C}"), "kind=prices", "Write each asset's name"),
        ("Date,A,Date,B\n" + rows("{d},{c},{D},{C}") + "2023-06-01,1,,2\n", "kind=prices", "Cell C15"),
        ("Date,variable,value\n" + rows("{d},K.Close,{c}\n{d},K.Volume,{v}"), "kind=prices", "fields of a quote"),
        ("Fund,2023-01-31,2023-02-28,2023-03-31\nKELP,1,2,4\nMOSS,3,2,5\n", "kind=prices", "Transpose"),
        (FRENCH, "kind=returns&unit=percent", "Cell D6: '-99.99' is a code"),
        (FRENCH, "kind=returns&table=3", "the file has 2"),
        (",A\n202201,-0.9999\n202202,0.01\n202203,0.02\n202204,0\n", "kind=returns&missing=drop_rows", "-0.9999"),
        ("Year,Month,A,B\n2020,1,4,5\n2020,2,5,6\n2021,1,6,5\n2021,2,5,7\n", "kind=prices&field=A", "date is split"),
        ("year,month,ticker,prc\n2020,1,A,5\n2020,2,A,6\n2020,3,A,5\n", "kind=prices", "date is split"),
    ],
    ids=range(16),
)
def test_a_refusal_says_what_the_file_is(api, content, query, words):
    assert words in problem(upload(api, content, query), "invalid_input").detail


def test_percent_codes_and_several_tables(api):
    reply = read(api, FRENCH, "kind=returns&unit=percent&missing=drop_rows")
    assert {"table_chosen", "missing_codes", "rows_dropped"} <= set(codes(reply))
    assert_allclose(reply.covariance, np.cov(MONTHLY.T))
    annual = read(api, FRENCH, "kind=returns&unit=percent&table=2")
    assert_allclose(annual.expected_returns, np.array([1.31, 5.4, 9.05]) / 300)
    assert read(api, FRENCH, "kind=returns&unit=percent&header_row=13").covariance == annual.covariance


def test_a_percent_sign_is_not_applied_twice(api):
    content = "Date,A,B\n2024-01,1%,1\n2024-02,3%,3\n"
    assert_allclose(read(api, content, "kind=returns&unit=percent").expected_returns, [0.02, 0.02])
    book = openpyxl.load_workbook(
        io.BytesIO(workbook([["Date", "A", "B"], ["2024-01", 0.01, 1], ["2024-02", 0.03, 3]]))
    )
    book.active["B2"].number_format = book.active["B3"].number_format = "0.0%"
    book.save(saved := io.BytesIO())
    assert_allclose(read(api, saved.getvalue(), "kind=returns&unit=percent").expected_returns, [0.02, 0.02])


def test_series_with_their_own_dates_are_joined(api):
    lines = rows("{d},{c},,{D},{C}").splitlines()
    left, right = zip(*(line.split(",,") for line in lines), strict=True)
    content = "Date,KELP,,Date,MOSS\n" + "".join(map("{},,{}\n".format, left, [*right[:3], *right[4:], ","]))
    reply = read(api, content, "kind=prices&missing=drop_rows")
    assert_moments(reply, {name: np.delete(close, 3) for name, close in BOTH.items()})


def test_a_long_table_matches_days_across_zones(api):
    content = "Date,Ticker,Close\n" + rows("{d} 00:00:00-04:00,KELP,{c}") + rows("{d} 00:00:00+09:00,MOSS,{C}")
    assert_moments(read(api, content), BOTH)


@pytest.mark.parametrize(("periods", "assets"), [(13, 4), (30, 6), (250, 40)])
@pytest.mark.parametrize("spacing", [0, 0.02, 0.5])
def test_funds_that_move_together_are_no_quotes(periods, assets, spacing):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        moves = rng.normal(0, 0.01, (periods, 1)) + rng.normal(0, 0.002, (periods, assets))
        values = 100 * (1 + spacing * np.arange(assets)) * np.exp(moves.cumsum(axis=0))
        np.savetxt(
            body := io.BytesIO(), values, "%.2f", ",", header=",".join(f"F{n}" for n in range(assets)), comments=""
        )
        assert read_file(body.getvalue(), FileOptions(kind="prices"), Limits()).table.values.shape == values.shape


def test_quotes_are_told_by_their_numbers():
    for seed in range(100):
        quote = bars(seed, 80)
        body = "Dag,Fyrste,Topp,Botn,Siste\n" + "".join(
            map("{},{},{},{},{}\n".format, *(quote[key] for key in "dohlc"))
        )
        with pytest.raises(InvalidInput, match="Set field"):
            read_file(body.encode(), FileOptions(kind="prices"), Limits())


def test_other_formats_are_named(api):
    with zipfile.ZipFile(ods := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
    for content, name in [(ods.getvalue(), "ods"), (b"PAR1\x15\x04", "Parquet"), (b"\xd0\xcf\x11\xe0", "xls")]:
        assert name in problem(upload(api, content), "unsupported_media_type").detail
