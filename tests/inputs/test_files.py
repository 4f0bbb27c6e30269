"""The example file as people save it: the clean file's result, or a message that names the cause."""

import io
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from tests.harness import ROOT, Fields, codes, problem

HEADER, *ROWS = (line.split(",") for line in (ROOT / "examples/prices.csv").read_text().splitlines())
HEADER[2] = "Société"
PRICES = np.array([row[1:] for row in ROWS], dtype=float)
RETURNS = PRICES[1:] / PRICES[:-1] - 1


def text(delimiter=",", number=str, date=str, rows=ROWS, header=HEADER, end="\n"):
    lines = [header, *([date(row[0]), *map(number, row[1:])] for row in rows)]
    return "".join(delimiter.join(line) + end for line in lines)


def spelled(pattern):
    return lambda day: datetime.fromisoformat(day).strftime(pattern)


def european(number):
    return f"{float(number):,.2f}".translate(str.maketrans(",.", ".,"))


def workbook(*sheets):
    book, saved = openpyxl.Workbook(write_only=True), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


CELLS = [HEADER, *([datetime.fromisoformat(row[0]), *map(float, row[1:])] for row in ROWS)]
SAVED = {
    "clean": text(),
    "utf-8 mark": text().encode("utf-8-sig"),
    "utf-16": text("\t", end="\r\n").encode("utf-16"),
    "utf-16 with no mark": text().encode("utf-16-be"),
    "windows-1252": text().encode("cp1252"),
    "old mac lines": text(end="\r"),
    "decimal commas": text(";", european, spelled("%d.%m.%Y")),
    "quoted decimal commas": text(",", lambda n: f'"{european(n)}"'),
    "excel's hint": "sep=;\r\n" + text(";"),
    "dollars and thousands": text(",", lambda n: f'" ${float(n):,.2f} "', spelled("%-m/%-d/%Y")),
    "french spaces": text(";", lambda n: european(n).replace(".", "\u202f") + " €"),
    "swiss apostrophes": text(";", lambda n: f"{float(n):,.2f}".replace(",", "'")),
    "spaces around": text(" , "),
    "a title": "Weekly closes, synthetic,,,,,\nExported,2024-01-01\n\n" + text(),
    "empty rows and columns": text(end=",,\n,,,\n\n"),
    "a footer": text() + "\nSource: made up\n",
    "a closing comment": text() + "# end of file\n",
    "newest first": text(rows=ROWS[::-1], date=spelled("%d-%b-%y")),
    "no dates": "".join(line.partition(",")[2] + "\n" for line in text().splitlines()),
    "dates last": "".join(",".join([*row[1:], row[0]]) + "\n" for row in [HEADER, *ROWS]),
    "pandas row numbers": "".join(f"{at - 1 if at else ''},{line}\n" for at, line in enumerate(text().splitlines())),
    "serial dates": text(date=lambda day: str((datetime.fromisoformat(day) - datetime(1899, 12, 30)).days)),
    "pandas row numbers and compact dates": "".join(
        f"{at - 1 if at else ''},{line}\n" for at, line in enumerate(text(date=spelled("%Y%m%d")).splitlines())
    ),
    "day first with no separators": text(date=spelled("%d%m%y"), rows=ROWS[::-1]),
    "yfinance": "Price" + ",Close" * 6 + "\n" + text(header=["Ticker", *HEADER[1:]]).replace("\n", "\nDate,,,,,,\n", 1),
    "bloomberg": text(header=["", *HEADER[1:]]).replace("\n", "\nDates" + ",PX_LAST" * 6 + "\n", 1),
    "r's write.table": text(" ", date='"{}"'.format, header=[f'"{name}"' for name in HEADER[1:]]),
    "xlsx": workbook(CELLS),
    "xlsx with a cover": workbook([["Read me"], ["Version", 3]], [["Title"], [], *([None, *row] for row in CELLS)]),
    "xlsx of text": workbook([HEADER, *ROWS]),
}


def upload(api, content, query="kind=prices", media="text/csv"):
    return api.http.post(f"/v1/estimates?{query}", content=content, headers={"Content-Type": media})


def read(api, content, query="kind=prices"):
    response = upload(api, content, query)
    assert response.status_code == 200, response.text
    return response.json(object_hook=Fields)


@pytest.mark.parametrize("way", SAVED)
def test_every_ordinary_way_gives_the_same_covariance(api, way):
    reply = read(api, SAVED[way])
    assert reply.assets == HEADER[1:]
    assert_allclose(reply.covariance, np.cov(RETURNS.T), rtol=1e-12)


def test_percent_signs_and_accountants_negatives(api):
    reply = read(api, "Date;A;B\n2024-01;1,5%;(2,25%)\n2024-02;−0,5 %;1%\n2024-03;0,02;3,5%-\n", "kind=returns")
    assert_allclose(reply.covariance, np.cov([[0.015, -0.005, 0.02], [-0.0225, 0.01, -0.035]]), rtol=1e-12)


def test_options_come_in_the_query(api):
    reply = read(api, text(), "kind=prices&periods_per_year=52&estimator=ewma&half_life=26&include_history=true")
    history = {"returns": reply.history.returns, "periods_per_year": 52, "estimator": "ewma", "half_life": 26}
    assert reply.covariance == api.ok("estimates", history=history).covariance
    assert reply.history.dates == [row[0] for row in ROWS[1:]]
    assert (
        "'periods_per_year'?" in problem(upload(api, text(), "kind=prices&period_per_year=1"), "invalid_input").detail
    )


@pytest.mark.parametrize(
    "content", [",B,A\nA,0.01,0.04\nB,0.09,0.01\n", "B,A\n0.09,0.01\n0.01,0.04\n", ",B,A\nB,0.09\nA,0.01,0.04\n"]
)
def test_covariance_files(api, content):
    reply = read(api, content, "kind=covariance")
    assert (reply.assets, reply.covariance) == (["B", "A"], [[0.09, 0.01], [0.01, 0.04]])


def test_numeric_tickers_and_a_ticker_named_like_a_heading(api):
    assert read(api, "Date,7203,6758\n2024-01-01,4,2\n2024-01-02,2,3\n2024-01-03,3,5\n").assets == ["7203", "6758"]
    assert read(api, "DAY,B\n15,2\n25,3\n20,5\n").assets == ["DAY", "B"]


@pytest.mark.parametrize(
    ("content", "cell", "option"),
    [
        ("Date;A\n2024-01-01;1,234\n2024-01-02;1,250\n2024-01-03;1,199\n", "B2", "decimal=comma"),
        ("Date,A\n01/02/2024,1\n02/01/2024,2\n03/03/2024,4\n", "A3", "date_order=dmy"),
        ("Date,Сбербанк\n2024-01-01,4\n2024-01-02,2\n2024-01-03,3\n".encode("cp1251"), "B1", "encoding=cp1251"),
        ("Date,A,Note\n2024-01-01,4,ok\n2024-01-02,2,\n2024-01-03,3,ok\n", "C2", "ignore_columns=Note"),
        ("No,Date,A\n1,2024-01-01,5\n2,2024-01-02,6\n3,2024-01-03,8\n", "A1", "ignore_columns=No"),
        ("t,A\n" + "".join(f"{2020 + m / 12:.3f},{5 + m % 3}\n" for m in range(9)), "A1", "ignore_columns=t"),
        ("A,Monat\n5,11.2021\n6,12.2021\n4,01.2022\n7,02.2022\n", "B1", "ignore_columns=Monat"),
        ("No,A\n1,5\n2,6\n3,8\n", "A1", "row_labels=true"),
        ("Date,A,B\n2024-01-01,1,2\n2024-01-02,#N/A,3\n2024-01-03,2,4\n2024-01-04,3,6\n", "B3", "missing=drop_rows"),
        (
            "Kind,Close,Close,Bid\nDate,A,B,C\n2024-01-01,4,2,7\n2024-01-02,2,3,8\n2024-01-03,3,5,6\n",
            "C1",
            "header_row=2",
        ),
    ],
)
def test_what_is_ambiguous_names_the_cell_and_the_option_that_settles_it(api, content, cell, option):
    detail = problem(upload(api, content), "invalid_input").detail
    assert detail.startswith(f"Cell {cell}:")
    assert option.partition("=")[0] in detail
    read(api, content, f"kind=prices&{option}")


@pytest.mark.parametrize(
    ("content", "cell"),
    [
        (text(rows=[*ROWS[:3], ["Total", *ROWS[3][1:]]]), "A5"),
        (text(rows=[*ROWS[:3], ROWS[1]]), "A5"),
        (text(rows=[*ROWS[:5], [*ROWS[5], "17"]]), "H7"),
        (text(rows=[*ROWS[:3], [*ROWS[3][:-1], "12x"]]), "G5"),
        (text(";", rows=[*ROWS[:3], [*ROWS[3][:-1], "12,5"]]), "G5"),
        (text(header=ROWS[0], rows=ROWS[1:]), "A1"),
        (text(header=[*ROWS[0][:-1], "NA"], rows=ROWS[1:]), "A1"),
        ("T1,101,201\nT2,102,203\nT3,104,202\nT4,103,205\n", "A1"),
        ("Date,A\n30-Jan,5\n31-Jan,6\n01-Feb,4\n02-Feb,7\n", "A4"),
        (",A\n2,5\n1,6\n0,4\n", "A2"),
        (workbook([*CELLS[:4], [*CELLS[4][:-1], True]]), "G5"),
    ],
    ids=range(11),
)
def test_damage_names_its_cell(api, content, cell):
    assert problem(upload(api, content), "invalid_input").pointers == [f"/{cell}"]


def test_assumptions_are_reported(api):
    assert codes(read(api, SAVED["windows-1252"])) == ["encoding_assumed"]
    assert read(api, SAVED["decimal commas"]).diagnostics.file.items() >= {("decimal", "comma"), ("header_row", "1")}


def test_workbooks_that_cannot_be_read_as_they_are(api):
    assert "sheet" in problem(upload(api, workbook(CELLS, CELLS)), "invalid_input").detail
    read(api, workbook(CELLS, CELLS), "kind=prices&sheet=Sheet1")
    problem(upload(api, SAVED["xlsx"][:2000]), "malformed_body")
    problem(upload(api, b"\xd0\xcf\x11\xe0old"), "unsupported_media_type")
    bomb = io.BytesIO()
    with zipfile.ZipFile(bomb, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(70 << 20))
    assert "MAX_XLSX_BYTES" in problem(upload(api, bomb.getvalue()), "too_large").detail
