"""Delimited text: its encoding, its delimiter, and its cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice

from riskbudget.errors import InvalidInput, Notice, one_of, quoted
from riskbudget.ingest.files.grid import Grid, Options, refusal
from riskbudget.settings import OBJECT_WEIGHT, Limits

# In order of preference: commas also stand inside numbers, and spaces inside anything.
DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What another code page looks like when read as cp1252: runs of accents, or symbols inside words.
FOREIGN = re.compile(r"[À-ÿ]{3}|[^\W\d_][¡-¿×÷ƒ†‡ˆ‰‹˜›‚„](?<![®°²³·])|[¡-¿×÷ƒ†‡ˆ‰‹˜›‚](?<![µ«])[^\W\d_]|[ŽŸ]")
# A row with the line ends after it. One inside quotes does not end it.
RAW_ROW = re.compile(r'[^"\r\n]*+(?:"[^"]*+"?[^"\r\n]*+)*+[\r\n]*')
DIGIT = re.compile(r"\d")
LINE_END = re.compile(r"\r\n?|\n")
# StringIO takes four bytes for each character, so it gets the text in pieces of about this length.
PIECE_LENGTH = 1 << 20
# Excel's own way to name the delimiter, on the first line.
DELIMITER_HINT = re.compile(r'"?sep=(.)"?[,;\t]*(?=\r|\n)')
# Python has codecs of these names, but no file is saved in them.
NOT_CHARSETS = ("idna", "punycode", "unicode-escape", "raw-unicode-escape", "utf-7", "undefined")


def read_text(body: bytes, options: Options, limits: Limits, charset: str) -> Grid:
    """The grid of a CSV file, with its top rows parsed."""
    grid = Grid()
    text = _decode(body, options.encoding or charset, grid)
    delimiter = options.delimiter
    hint = DELIMITER_HINT.match(text)
    if hint:
        text = text[hint.end() :]
        delimiter = delimiter or next((name for name, mark in DELIMITERS.items() if mark == hint[1]), None)
    delimiter = delimiter or _likeliest_delimiter(text[:PIECE_LENGTH], limits)
    grid.read_as["delimiter"] = delimiter
    grid.raw_cells = text.count(DELIMITERS[delimiter]) + max(map(text.count, "\r\n"))
    limits.check("max_values", grid.raw_cells, "or more cells")
    grid.count_rows = partial(_count_rows, text)
    return grid.read_top(_rows(text, delimiter, limits), limits)


def _count_rows(text: str, most: int) -> int:
    """Those that hold a digit, without parsing them. It stops well past `most`."""
    return sum(bool(DIGIT.search(row[0])) for row in islice(RAW_ROW.finditer(text), 2 * most))


def _rows(text: str, delimiter: str, limits: Limits, *, strict: bool = True) -> Iterator[list[str]]:
    """The rows, parsed as they are asked for. Unless `strict`, a line that is not CSV only ends them."""
    mark = DELIMITERS[delimiter]
    pending = 0  # The cells given to the parser since it last finished a row.

    def pieces() -> Iterator[io.StringIO]:
        nonlocal pending
        start = 0
        while start < len(text):
            line_end = LINE_END.search(text, start + PIECE_LENGTH)
            stop = line_end.end() if line_end else len(text)
            # csv builds a row whole, so an endless one has to be stopped on its way in.
            pending += text.count(mark, start + PIECE_LENGTH if pending == 0 else start, stop) + 1
            limits.check("max_values", pending, "or more cells in one row", fraction=OBJECT_WEIGHT)
            yield io.StringIO(text[start:stop], newline="")
            start = stop

    reader = csv.reader(chain.from_iterable(pieces()), delimiter=mark, skipinitialspace=True)
    try:
        for row in reader:
            pending = 0
            yield row
    except csv.Error as error:
        if strict:
            raise refusal(reader.line_num, 0, f"This line is not CSV ({error}). Check its quotes.") from None


def _likeliest_delimiter(sample: str, limits: Limits) -> str:
    """The first that splits most of the top rows."""
    for name in DELIMITERS:
        rows = list(islice((row for row in _rows(sample, name, limits, strict=False) if any(row)), 200))
        if 2 * sum(len(row) > 1 for row in rows) > len(rows):
            return name
    return "comma"


def _decode(body: bytes, declared: str, grid: Grid) -> str:
    """By the file's byte order mark, or else as declared, or else as UTF-8 or Windows-1252."""
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if body.startswith(mark)), declared)
    head = body[:2000]
    if not encoding and 10 * head.count(0) > len(head):  # UTF-16 with no mark: ASCII leaves every other byte empty.
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        if codecs.lookup(encoding or "utf-8").name in NOT_CHARSETS:
            raise LookupError
        text = body.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            detail = f"Byte {error.start} is not {encoding} text. Save the file as UTF-8, or set encoding."
            raise InvalidInput(detail, "/encoding") from None
        text = _western(body, grid)
        encoding = "cp1252"
    except (LookupError, ValueError):
        raise InvalidInput(f"{quoted(encoding)} is no known encoding. Try utf-8 or cp1252.", "/encoding") from None
    if "\0" in text:
        raise InvalidInput("The file is not text. Send CSV or xlsx, or set encoding.", "/encoding")
    grid.read_as["encoding"] = encoding or "utf-8"
    return text


def _western(body: bytes, grid: Grid) -> str:
    """Code pages agree on digits, so only names are at stake. Take Windows' western one if it reads well."""
    text = body.decode("cp1252", errors="replace")
    odd = FOREIGN.search(text) or re.search("\ufffd", text)
    if odd:
        before = text[: odd.start()].split("\n")
        column = len(re.findall(r"[,;\t|]", before[-1]))
        raise refusal(
            len(before),
            column,
            "The file is not Unicode, and this text does not read as Western European. Save it as UTF-8, or "
            "set encoding, such as encoding=cp1250, cp1251 or cp932.",
            one_of("encoding", ("cp1250", "cp1251", "cp932")),
        )
    detail = "The file is not Unicode, and was read as Windows-1252. If the asset names look wrong, set encoding."
    grid.warnings.append(Notice("encoding_assumed", detail))
    return text
