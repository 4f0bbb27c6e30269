"""A workbook's raw XML, which can be measured in a small part of the time that openpyxl takes to parse it."""

import io
import re
from typing import Any
from zipfile import ZipFile

from openpyxl.reader.excel import ExcelReader
from openpyxl.xml.constants import SHARED_STRINGS

from riskbudget.settings import Limits

NUMBER_CELL = re.compile(rb'<c (?![^<>]*t="s)[^<>]*>(?:<f[^<]*(?:</f>)?)?<v>[^<]')
SHARED_TEXT_CELL = re.compile(rb'(t="s"[^<>]{0,99}><v>)(\d+)')


class Archive:
    def __init__(self, body: bytes, limits: Limits) -> None:
        self.reader: Any = ExcelReader(io.BytesIO(body), read_only=True, keep_links=False)
        self.zip: ZipFile = self.reader.archive
        # zipfile stops each member at its declared size, so a false declaration cannot pass this bound.
        limits.check("max_xlsx_bytes", sum(each.file_size for each in self.zip.infolist()), "bytes once unzipped")
        self.reader.read_manifest()
        self.reader.read_workbook()
        self.parts = set(self.zip.namelist())
        found = self.reader.parser.find_sheets()
        self.sheets = {link.target: sheet for sheet, link in found if link.target in self.parts}

    def rows(self, part: str, most: int) -> list[bytes]:
        """A sheet's rows, without their closing tags. The first also holds all that precedes it."""
        return self.zip.read(part).split(b"</row>", most)[:-1]

    def excerpt(self, part: str, rows: list[bytes]) -> bytes:
        """A copy of the workbook that holds only these rows of this sheet."""
        changed = {part: b"</row>".join([*rows, b"</sheetData></worksheet>"])}
        if table := self.reader.package.find(SHARED_STRINGS):  # Dates saved as text make it as long as the sheet.
            name = table.PartName[1:]
            changed[part], changed[name] = _with_own_texts(changed[part], self.zip.read(name))
        with ZipFile(copy := io.BytesIO(), "w") as archive:
            for name in self.parts.difference(self.sheets) | {part}:
                archive.writestr(name, changed.get(name) or self.zip.read(name))
        return copy.getvalue()


def cells_in(row: bytes) -> int:
    # A formula that shows nothing saves an empty value, and its cell does not count.
    return row.count(b"</v>") - row.count(b"<v></v>") + row.count(b"</t></is>") - row.count(b"></t></is>")


def _with_own_texts(sheet: bytes, table: bytes) -> tuple[bytes, bytes]:
    """The sheet renumbered, and a table of only the shared texts that it uses."""
    opening, *texts = table.replace(b"<si/>", b"<si></si>").split(b"<si>")
    used: dict[int, int] = {}
    sheet = SHARED_TEXT_CELL.sub(lambda cell: b"%b%d" % (cell[1], used.setdefault(int(cell[2]), len(used))), sheet)
    kept = (b"<si>%b</si>" % texts[at].partition(b"</si>")[0] for at in used)
    return sheet, b"".join([opening, *kept, b"</sst>"]) if texts else table
