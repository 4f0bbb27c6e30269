"""Files of names and values."""

import io

import openpyxl
import pytest

from riskbudget.errors import InvalidInput
from riskbudget.ingest.files.pairs import Unit, read_pairs
from riskbudget.ingest.labels import Universe
from riskbudget.schemas.files import FileOptions
from riskbudget.settings import Limits


def read(body, unit=Unit.FRACTION, **options):
    body = body.encode() if isinstance(body, str) else body
    options = FileOptions(kind="returns", unit="percent", **options)
    values, warnings = read_pairs(body, Universe(3, ["SPY", "US bonds", "7203"]), unit, options, Limits())
    return values, [each.code for each in warnings]


@pytest.mark.parametrize(
    "body",
    [
        "SPY,0.6\nUS bonds,0.4",
        "Asset,Weight\r\nUS bonds,0.4\r\n\r\nSPY,0.6\r\n",
        ",0\nSPY,0.6\nUS bonds,0.4\n",
        "Ticker,2024-01-05\nSPY,0.6\nUS bonds,0.4\n",
        "Titel;Gewicht\nSPY;0,6\nUS bonds;0,4\n",
        "Asset;Weight (%)\nSPY;60,0 %\nUS bonds;40%\n",
        ",Asset,Weight,\n,SPY,.6,\n,US bonds,.4,\n",
        "SPY\t60%\nUS bonds\t40%\n".encode("utf-16"),
    ],
)
def test_spellings_agree(body):
    assert read(body) == ({"SPY": 0.6, "US bonds": 0.4}, [])


def test_a_workbook_keeps_its_percent_signs_and_numeric_names():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (["Asset", "Weight %"], [7203, 0.25], ["SPY", 0.75]):
        book.active.append(row)
        book.active.cell(book.active.max_row, 2).number_format = "0%"
    book.save(saved)
    assert read(saved.getvalue()) == ({"7203": 0.25, "SPY": 0.75}, [])
    with pytest.raises(InvalidInput, match="not a quantity"):
        read(saved.getvalue(), Unit.QUANTITY)


@pytest.mark.parametrize(
    ("body", "unit", "cell", "words"),
    [
        ("SPY,1OO\n7203,5", Unit.QUANTITY, "/B1", "not a number"),
        ("SPY,n/a\n7203,5", Unit.QUANTITY, "/B1", "not a number"),
        ("SPY 100\n7203,5\nUS bonds,2", Unit.QUANTITY, "/A1", "a name and a value"),
        ("SPY,1,500\n7203,5", Unit.QUANTITY, "/A1", "a name and a value"),
        ("SPY,\n7203,5", Unit.QUANTITY, "/A1", "a name and a value"),
        ("SPY;1,500\n7203;5", Unit.QUANTITY, "/B1", "may be 1500 or 1.5"),
        ("QQQ,1\n7203,5", Unit.QUANTITY, "/A1", "no asset 'QQQ'"),
        ("SPY,1\nspy,5", Unit.QUANTITY, "/A2", "Did you mean 'SPY'"),
        ("SPY,1\n7203,5\nSPY,1", Unit.QUANTITY, "/A3", "also in row 1"),
        ("SPY,$100", Unit.QUANTITY, "/B1", "not a quantity"),
        ("Asset,Market value\nSPY,100", Unit.QUANTITY, "/B2", "number of shares"),
        ("SPY,60%\n7203,40", Unit.PROPORTION, "/B2", "all or to none"),
        ("Asset,Fee (bps)\nSPY,0.5", Unit.FRACTION, "/B2", "percent sign"),
    ],
)
def test_what_could_be_misread_is_refused_at_its_cell(body, unit, cell, words):
    with pytest.raises(InvalidInput, match=words) as refusal:
        read(body, unit)
    assert refusal.value.errors[0].pointer == cell


def test_the_decimal_mark_settles_thousands():
    assert read("SPY;1,500\n7203;(20)", Unit.QUANTITY, decimal="point") == ({"SPY": 1500, "7203": -20}, [])


def test_doubts_are_told():
    assert read("SPY,60\n7203,40")[1] == ["values_look_like_percent"]
    assert read("SPY,60\n7203,40", Unit.PROPORTION)[1] == []
    assert read("QQQ,1OO\n7203,1") == ({"7203": 1}, ["text_ignored"])


def test_prices_may_have_a_column_of_one_currency():
    assert read("Symbol,Price,Currency\nSPY,5,USD\n7203,7,USD", Unit.PRICE) == ({"SPY": 5, "7203": 7}, [])
    with pytest.raises(InvalidInput, match="'SPY' in USD; '7203' in JPY"):
        read("Symbol,Price,Currency\nSPY,5,USD\n7203,7,JPY", Unit.PRICE)


def test_an_amount_may_be_money():
    assert read("Symbol,Amount\nSPY,5", Unit.QUANTITY) == ({"SPY": 5}, ["quantity_assumed"])
