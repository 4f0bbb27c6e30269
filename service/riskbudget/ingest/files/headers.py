"""Finding a table's header and its body among titles, subheadings and notes."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, takewhile

from riskbudget.errors import InvalidInput
from riskbudget.ingest.dates import COMPACT, is_date
from riskbudget.ingest.files.columns import DATE_HEADING, DATE_WORD, Columns, without_ignored
from riskbudget.ingest.files.fields import NAMES, is_field, key
from riskbudget.ingest.files.figures import MISSING, is_figure, is_word
from riskbudget.ingest.files.grid import TOP_ROWS, Cell, Grid, Options, Rows, refusal, text_of
from riskbudget.ingest.files.tables import holds_data
from riskbudget.settings import OBJECT_WEIGHT, Limits

# How a row that only describes the assets begins.
DESCRIPTIONS = re.compile(r"currency|units?|(start|end)(date)?|frequency|period|fields?|attributes|description|type")
# A header may have this many rows above the one that is found first: a ticker, a field and its code.
ROWS_ABOVE = 3


@dataclass(frozen=True)
class Block:
    """One table of a file, whatever its layout.

    `headings` has its header and the rows of text around it, and `row_numbers` are the rows of its body.
    `passed` are the rows below the header that are not read, such as units and footnotes.
    `ignored_assets` are the names in `ignore_columns` that head no column, and so may be assets.
    It `is_one_of_several` if it stands beside others that have their own dates.
    """

    header_row: int
    headings: Rows
    row_numbers: list[int]
    columns: Columns
    passed: list[int]
    ignored_assets: list[str]
    is_one_of_several: bool = False


def find_block(rows: Rows, grid: Grid, options: Options, limits: Limits) -> Block:
    """Find the header among one table's rows, and turn the body below it into columns."""
    header_row = _header_row(rows, options.header_row, is_spaced=grid.read_as.get("delimiter") == "space")
    if options.header_row is None and options.kind != "covariance":
        header_row = _below_preamble(rows, header_row)
    header = rows[header_row]
    body = {number: row for number, row in rows.items() if number > header_row}
    subheadings = _subheadings(body, header, options)
    passed = sorted({*subheadings, *_footers(body, len(header))})
    for number in passed:
        del body[number]
    if not body:
        raise refusal(header_row, 0, "No rows follow this header. Add the numbers, or set header_row or delimiter.")

    width = max(len(header), *map(len, body.values()))
    limits.check("max_values", width * len(body), "cells", fraction=OBJECT_WEIGHT)
    padded = [[*row, *[""] * (width - len(row))] for row in (header, *body.values())]
    columns = {at: cells for at, cells in enumerate(zip(*padded, strict=True)) if any(cell != "" for cell in cells)}
    columns, ignored_assets = without_ignored(columns, options)
    if 0 in columns and subheadings:
        last = rows[subheadings[-1]]
        # pandas heads its dates in the last of a header's rows.
        if text_of(last[0]) in ("Date", "Datetime") and is_field(text_of(header[-1])):
            columns[0] = (last[0], *columns[0][1:])
            if not any(last[1:]):
                passed.remove(subheadings[-1])
    headings = _headings(rows, header_row, subheadings)
    return Block(header_row, headings, list(body), columns, passed, ignored_assets)


def _headings(rows: Rows, header_row: int, subheadings: list[int]) -> Rows:
    """The header, the rows that adjoin it, and the nearest row above it that says it names the assets."""
    adjoining = takewhile(rows.__contains__, range(header_row - 1, header_row - 1 - ROWS_ABOVE, -1))
    titles = takewhile(lambda number: number < header_row, rows)
    named = [number for number in titles if _names_assets(rows[number])]
    return {number: rows[number] for number in sorted({*named[-1:], *adjoining, header_row, *subheadings})}


def _footers(body: Rows, width: int) -> list[int]:
    """Notes at the end, and all the closing text that a blank row sets apart."""
    text = list(takewhile(lambda number: _is_text(body[number]) or is_footer(body[number], width), reversed(body)))
    if text and width > 1 and len(text) < len(body) and text[-1] - 1 not in body:
        return text
    return list(takewhile(lambda number: is_footer(body[number], width), text))


def is_footer(row: list[Cell], width: int) -> bool:
    """Whether a row is a comment or a sentence, in a table of this width."""
    filled = [text_of(cell) for cell in row if cell != ""]
    if _is_comment(row):
        return _is_text([filled[0]])
    # A sentence that was saved without quotes breaks at its commas.
    is_prose = len(filled[0].split()) > (1 if len(filled) == 1 else 3)
    return width > 1 and is_prose and _is_text([*filled])


def _header_row(rows: Rows, chosen: int | None, *, is_spaced: bool) -> int:
    """The first row that is as wide as the table and can name its columns. Titles and notes are narrower."""
    if not rows:
        raise InvalidInput("The file is empty. Send a header of asset names, then rows of numbers.", "")
    if chosen is not None:
        if chosen not in rows:
            raise InvalidInput(f"Row {chosen} is empty. Set header_row to the row of names.", "/header_row")
        return chosen
    widths = Counter(len(row) for row in rows.values())
    width = max(widths, key=lambda each: (widths[each], each))
    numbers = list(rows)
    for number, following in zip(numbers, [*numbers[1:], None], strict=True):
        row = rows[number]
        below: list[Cell] = [""] if following is None else rows[following]
        filled = [cell for cell in row if cell != ""]
        is_wide = len(row) >= width and (len(filled) > 1 or width <= len(row) - len(filled) + 1)
        is_data = holds_data(row, below)
        if is_data and len(row) < width and any(map(is_word, row[1:])):
            is_data = False  # A title, with a date and a number in it.
        if is_data or (is_wide and all(map(is_figure, row))):
            dates = sum(not is_figure(cell) and is_date(text_of(cell)) for cell in filled)
            if number - 1 in rows and dates > 1:
                return number - 1  # Each name stands above its own dates.
            detail = "The numbers start here with no full row of asset names above them."
            raise refusal(
                number, 0, f"{detail} Add one, or set delimiter. If a row does hold the names, set header_row."
            )
        if is_spaced and len(row) == width - 1 == len(below) - 1:
            row.insert(0, "")  # R's write.table leaves out the corner cell.
            return number
        # A row that repeats one word, such as Close, above a row of other text, names the field.
        names_a_field = len(row) > 2 and len(set(row[1:])) == 1 and len(below) >= width and _is_text(below)
        if is_wide and not _is_comment(row) and not names_a_field:
            return number
    return numbers[0]


def _below_preamble(rows: Rows, first: int) -> int:
    """A description of the download can be as wide as the table. The true header then starts with 'Date'."""
    later = (number for number in rows if number > first)
    between = list(takewhile(lambda number: not _starts_data(rows[number]), later))
    named = [number for number in between if _names_assets(rows[number])]
    if named and key(text_of(rows[first][0])) == "start":  # Datastream opens with the span.
        return named[0]
    if all(len(set(rows[number][1:])) <= 1 and _is_text(rows[number]) for number in between):
        return first
    last = between[-1]
    corner, *names = map(text_of, rows[last])
    if not (_is_date_heading(corner) and names):
        return first
    is_apart = last - first > len(between)
    return last if is_apart or any(map(is_field, names)) or any(map(DATE_WORD.fullmatch, names)) else first


def _names_assets(row: list[Cell]) -> bool:
    """Whether a row begins with a word such as Ticker."""
    return bool(NAMES.fullmatch(key(text_of(row[0]))))


def _starts_data(row: list[Cell]) -> bool:
    corner = text_of(row[0])
    if is_date(corner):
        return True
    return any(map(is_figure, row)) and not _says_what_it_holds(row)


def _says_what_it_holds(row: list[Cell]) -> bool:
    """Whether a row begins with a word such as Ticker or Currency."""
    return _names_assets(row) or bool(DESCRIPTIONS.fullmatch(key(text_of(row[0]))))


def _subheadings(body: Rows, header: list[Cell], options: Options) -> list[int]:
    """Units, fields or codes. Other text here could be the real names, so that takes header_row."""
    is_dated = any(map(_is_dated, [header, *islice(body.values(), TOP_ROWS)]))
    found = []
    for number, row in body.items():
        is_alike = options.header_row is not None or (len(header) > 1 and len(set(row[1:])) <= 1)
        is_plain = is_alike and _is_text(row) and not re.search(r"\d$", text_of(row[0]))
        if not (is_plain or (options.kind != "covariance" and is_dated and _describes(row, header, options))):
            break
        found.append(number)
    return found


def _describes(row: list[Cell], header: list[Cell], options: Options) -> bool:
    """Whether a row below the header is its second half, or says by its first cell what it holds."""
    if _says_what_it_holds(row):
        return True
    texts = [text_of(cell) for cell in header[1:] if cell != ""]
    below_fields = len(set(map(key, texts))) < len(texts) and any(is_field(text, options.field) for text in texts)
    if text_of(row[0]) == "":
        return not any(map(is_figure, row)) or (below_fields and all(text_of(cell).isdigit() for cell in row[1:]))
    return _is_text(row) and (below_fields or any(is_field(text_of(cell), options.field) for cell in row[1:]))


def _is_dated(row: list[Cell]) -> bool:
    """Whether a row begins with a date, or with the heading of a column of them."""
    if any(is_date(text_of(cell)) for cell in row[:2]):
        return True
    corner = text_of(row[0])
    return bool(COMPACT.fullmatch(corner)) or _is_date_heading(corner)


def _is_date_heading(text: str) -> bool:
    return bool(DATE_HEADING.fullmatch(text) or DATE_WORD.fullmatch(text))


def _is_text(row: list[Cell]) -> bool:
    """Whether a row has words, and no number or date."""
    texts = list(map(text_of, row))
    return not any(is_figure(text) or is_date(text) for text in texts) and not all(map(MISSING.fullmatch, texts))


def _is_comment(row: list[Cell]) -> bool:
    return str(row[0]).startswith(("# ", "//"))
