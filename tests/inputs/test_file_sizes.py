"""However a table is laid out, one at a limit is read, and one past it is refused before it is parsed whole."""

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
def test_the_early_count_is_exact(save, layout, monkeypatch):
    assert read(save, layout, PERIODS, ASSETS).values.shape == (PERIODS, ASSETS)
    monkeypatch.setattr(files, "lay_out", lambda *_: pytest.fail("The whole file was parsed."))
    with pytest.raises(TooLarge, match=rf"{PERIODS + 1} or more rows.*MAX_PERIODS"):
        read(save, layout, PERIODS + 1, ASSETS)
    with pytest.raises(TooLarge, match=rf"{ASSETS + 1} or more columns.*MAX_ASSETS"):
        read(save, layout, PERIODS, ASSETS + 1)


@pytest.mark.parametrize("save", [as_csv, with_shared_texts])
def test_a_table_that_starts_far_down_is_counted_in_full(save):
    layout = (lambda head, rows: [*[[]] * 40, *[["Desk 7"]] * 15, head, *rows], {})
    assert read(save, layout, PERIODS, ASSETS).values.shape == (PERIODS, ASSETS)
    with pytest.raises(TooLarge, match="MAX_PERIODS"):
        read(save, layout, PERIODS + 1, ASSETS)


@pytest.mark.parametrize("save", [as_csv, with_shared_texts])
def test_too_many_cells_are_counted_early_too(save, monkeypatch):
    monkeypatch.setattr(files, "lay_out", lambda *_: pytest.fail("The whole file was parsed."))
    with pytest.raises(TooLarge, match=r"1,100 or more cells.*MAX_VALUES"):
        read(save, LAYOUTS["plain"], 220, 4, Limits(max_values=5000))
