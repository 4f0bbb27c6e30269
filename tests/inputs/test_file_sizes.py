"""However a table is laid out, one at a limit is read, one past it is refused, and one far past it at once."""

import csv
import io
import re
import zipfile
from datetime import date, timedelta

import numpy as np
import pytest
from openpyxl.xml.constants import SHARED_STRINGS

from riskbudget.errors import TooLarge
from riskbudget.ingest import files
from riskbudget.ingest.files import grid
from riskbudget.schemas.requests import FileOptions
from riskbudget.settings import Limits
from tests.inputs.test_files import workbook

PERIODS, ASSETS = 120, 4
LIMITS = Limits(max_periods=PERIODS, max_assets=ASSETS)
TITLES = [["Returns, synthetic"], [], ["As of", date(2024, 1, 2)], ["Desk 7"]]
NOTES = [[], ["Source: survey 2024"], ["# rows", 120]]

# From a header and its rows to the file's rows, with the options that they need.
LAYOUTS = {
    "plain": (lambda head, rows: [head, *rows], {}),
    "no dates": (lambda head, rows: [row[1:] for row in [head, *rows]], {}),
    "dates as text": (lambda head, rows: [head, *([str(day), *rest] for day, *rest in rows)], {}),
    "titles and notes": (lambda head, rows: [*TITLES, head, *rows, *NOTES], {}),
    "a chosen header": (lambda head, rows: [*TITLES, head, head, *rows], {"header_row": 5}),
    "numbers as tickers": (lambda head, rows: [["Date", *range(7201, 7200 + len(head))], *rows], {}),
    "row numbers": (lambda head, rows: [[None, *head], *([at, *row] for at, row in enumerate(rows))], {}),
    "blank rows": (lambda head, rows: [head, *rows[:60], [], [" ", " "], [""], *rows[60:], *[[" "]] * 9], {}),
    "a column of remarks": (
        lambda head, rows: [[*head, "Remark"], *([*row, 'line 1\n"line" 2'] for row in rows)],
        {"ignore_columns": "Remark"},
    ),
    "long": (
        lambda head, rows: [
            ["Date", "Ticker", "Return"],
            *([row[0], *pair] for row in rows for pair in zip(head[1:], row[1:], strict=True)),
        ],
        {},
    ),
    "quotes": (
        lambda head, rows: [
            ["Date", *(f"{name}_{field}" for field in ("Return", "Volume", "Close") for name in head[1:])],
            *([day, *rest * 3] for day, *rest in rows),
        ],
        {},
    ),
    "a date beside each series": (
        lambda head, rows: [[cell for each in row[1:] for cell in (row[0], each)] for row in [head, *rows]],
        {},
    ),
    "two tables": (lambda head, rows: [head, *rows, [], head, *rows[:9]], {}),
}


def as_csv(rows):
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue().encode()


def with_shared_texts(rows):
    """As Excel saves it, with every text in one table that the cells point into."""
    texts, saved = {}, io.BytesIO()

    def point(cell):
        return b't="s"><v>%d</v>' % texts.setdefault(cell[1], len(texts))

    with zipfile.ZipFile(io.BytesIO(workbook(rows))) as plain, zipfile.ZipFile(saved, "w") as shared:
        parts = {
            name: re.sub(rb'(?s)t="inlineStr"><is>(.*?)</is>', point, plain.read(name)) for name in plain.namelist()
        }
        assert texts
        opening = b'<sst xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
        parts["xl/sharedStrings.xml"] = opening + b"".join(b"<si>%b</si>" % each for each in texts) + b"</sst>"
        entry = f'<Override PartName="/xl/sharedStrings.xml" ContentType="{SHARED_STRINGS}"/></Types>'
        parts["[Content_Types].xml"] = parts["[Content_Types].xml"].replace(b"</Types>", entry.encode())
        for name, content in parts.items():
            shared.writestr(name, content)
    return saved.getvalue()


def beside_a_cover(rows):
    return workbook([["Read me"]], rows)


def read(save, layout, periods, assets, limits=LIMITS):
    arrange, options = layout
    head = ["Date", *(f"Asset {number}" for number in range(assets))]
    returns = np.random.default_rng(0).normal(0, 0.01, (periods, assets)).tolist()
    rows = [[date(2020, 1, 1) + timedelta(at), *row] for at, row in enumerate(returns)]
    return files.read_file(save(arrange(head, rows)), FileOptions(kind="returns", **options), limits).table


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("save", [as_csv, with_shared_texts, beside_a_cover])
def test_the_limits_are_exact(save, layout):
    assert read(save, layout, PERIODS, ASSETS).values.shape == (PERIODS, ASSETS)
    with pytest.raises(TooLarge, match=rf"{PERIODS + 1} rows.*MAX_PERIODS"):
        read(save, layout, PERIODS + 1, ASSETS)
    with pytest.raises(TooLarge, match=rf"{ASSETS + 1} (assets|columns).*MAX_ASSETS"):
        read(save, layout, PERIODS, ASSETS + 1)


@pytest.mark.parametrize("save", [as_csv, with_shared_texts])
def test_a_file_far_past_a_limit_is_refused_from_its_top(save, monkeypatch):
    parsed = []
    monkeypatch.setattr(grid, "trimmed", lambda raw, trimmed=grid.trimmed: parsed.append(1) or trimmed(raw))
    monkeypatch.setattr(grid, "TOP_CELLS", 100)
    for periods, assets, setting in [(5 * PERIODS, ASSETS, "MAX_PERIODS"), (PERIODS, 5 * ASSETS, "MAX_ASSETS")]:
        parsed.clear()
        with pytest.raises(TooLarge, match=setting):
            read(save, LAYOUTS["plain"], periods, assets)
        assert len(parsed) == grid.TOP_ROWS


def test_a_long_table_is_limited_by_what_it_becomes():
    names = [f"Asset {number}" for number in range(300)]
    diagonal = [[date(2020, 1, 1) + timedelta(at // 2), name, 0.1] for at, name in enumerate(sorted(names * 2))]
    diagonal = [[day + timedelta(at % 2), *rest] for at, (day, *rest) in enumerate(diagonal)]
    body, options = as_csv([["Date", "Ticker", "Return"], *diagonal]), FileOptions(kind="returns")
    assert files.read_file(body, options, Limits(max_values=301 * 300)).table.values.shape == (301, 300)
    with pytest.raises(TooLarge, match=r"90,300 values.*MAX_VALUES"):
        files.read_file(body, options, Limits(max_values=301 * 300 - 1))


def test_an_endless_row_is_stopped_before_it_is_built():
    body = b"Date,Ticker,Price\n" * 300 + b"1," * 3_000_000
    with pytest.raises(TooLarge, match="cells in one row"):
        files.read_file(body, FileOptions(kind="prices"), Limits(max_values=4_000_000))


@pytest.mark.parametrize("save", [as_csv, with_shared_texts])
def test_a_table_that_starts_far_down_is_counted_in_full(save):
    layout = (lambda head, rows: [*[[]] * 40, *[["Desk 7"]] * 15, head, *rows], {})
    assert read(save, layout, PERIODS, ASSETS).values.shape == (PERIODS, ASSETS)
    with pytest.raises(TooLarge, match="MAX_PERIODS"):
        read(save, layout, PERIODS + 1, ASSETS)


@pytest.mark.parametrize("save", [as_csv, with_shared_texts])
def test_too_many_cells_are_counted_early_too(save, monkeypatch):
    monkeypatch.setattr(files, "lay_out", lambda *_: pytest.fail("The whole file was parsed."))
    with pytest.raises(TooLarge, match=r"or more cells.*MAX_VALUES"):
        read(save, LAYOUTS["plain"], 220, 4, Limits(max_values=5000))
