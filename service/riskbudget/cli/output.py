"""Answers for a person or a program."""

import csv
import io
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from riskbudget.cli.escapes import csv_text, json_text, printable
from riskbudget.errors import Notice
from riskbudget.schemas.replies import Caveat, to_json

BAR_WIDTH = 30


def merged(*warnings: Notice | Caveat) -> list[Caveat]:
    """Each once: every step of a command repeats those about the data."""
    distinct = {(each.code, each.detail): each for each in warnings}
    return list(map(Caveat.model_validate, distinct.values()))


def show(
    form: str, document: Any, rows: Iterable[Sequence[Any]], lines: Iterable[str], warnings: Iterable[Caveat]
) -> None:
    """Print the `document` as JSON, the `rows` as CSV, or the `lines` of a table."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A program must get each name whole. A terminal gets an escape for what it cannot show.
        sys.stdout.reconfigure(encoding=None if form == "table" else "utf-8", errors="backslashreplace")
    try:
        if form == "json":
            print(json_text(to_json(document).decode()))
        elif form == "csv":
            csv.writer(sys.stdout, lineterminator="\n").writerows(map(_csv_cell, row) for row in rows)
        else:
            for line in lines:
                print(printable(line))
        sys.stdout.flush()
    finally:
        if form != "json":  # JSON holds its own warnings.
            for warning in warnings:
                print(f"warning: {printable(warning.detail)}", file=sys.stderr)


def aligned(rows: Iterable[Sequence[str]], *, labels: int = 1, least_width: int = 0) -> Iterator[str]:
    """A table's lines. The first `labels` columns are set to the left, and the figures to the right."""
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    widths[labels:] = [max(width, least_width) for width in widths[labels:]]
    for row in cells:
        padded = []
        for column, cell in enumerate(row):
            gap = " " * (widths[column] - _width(cell))
            padded.append(cell + gap if column < labels else gap + cell)
        yield "  ".join(padded).rstrip()


def percent(value: float | None) -> str:
    return "-" if value is None else f"{value:z.2%}"


def money(value: float) -> str:
    return f"{value:z,.2f}"


@contextmanager
def progress_bar(total: int, noun: str) -> Iterator[Callable[[int], None]]:
    """Gives a function to tell how many are done. The bar is drawn only on a terminal, and wiped at the end."""
    is_terminal = sys.stderr.isatty()
    shown = ""

    def advance(done: int) -> None:
        nonlocal shown
        bar = "#" * (BAR_WIDTH * done // total)
        line = f"[{bar:<{BAR_WIDTH}}] {100 * done // total:3}% of {total:,} {noun}"
        if is_terminal and line != shown:
            print(f"\r{line}", end="", file=sys.stderr, flush=True)
            shown = line

    try:
        advance(0)
        yield advance
    finally:
        if shown:
            print(f"\r{' ' * len(shown)}\r", end="", file=sys.stderr, flush=True)


def _width(text: str) -> int:
    """In a terminal's columns: two for a wide character, and none for an accent that combines."""
    width = 0
    for character in text:
        if unicodedata.east_asian_width(character) in ("W", "F"):
            width += 2
        elif not unicodedata.combining(character):
            width += 1
    return width


def _csv_cell(cell: Any) -> Any:
    return csv_text(cell) if isinstance(cell, str) else cell
