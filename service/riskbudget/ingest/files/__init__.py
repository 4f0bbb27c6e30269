"""CSV and xlsx files as people save them. What is ambiguous is refused, with the option that settles it."""

from riskbudget.errors import InvalidInput, UnsupportedMediaType
from riskbudget.ingest.files.grid import Options
from riskbudget.ingest.files.layout import Sheet, lay_out
from riskbudget.ingest.files.text import read_text
from riskbudget.settings import Limits

__all__ = ["Sheet", "read_file"]


def read_file(body: bytes, options: Options, limits: Limits, charset: str = "") -> Sheet:
    """The file's first bytes say what it is, since names and content types are so often wrong."""
    if body.startswith(b"\xd0\xcf\x11\xe0"):
        raise UnsupportedMediaType("This is an old .xls or an encrypted workbook. Save it as plain xlsx or as CSV.")
    if body.startswith(b"\x1f\x8b"):
        raise UnsupportedMediaType("The file is compressed. Send it with Content-Encoding: gzip, or decompress it.")
    is_workbook = body.startswith(b"PK\x03\x04")
    for name in ("delimiter", "encoding") if is_workbook else ("sheet",):
        if getattr(options, name) is not None:
            raise InvalidInput(f"{name} has no effect on this kind of file. Drop it.", f"/{name}")
    if not is_workbook:
        return lay_out(read_text(body, options, limits, charset), options, limits)
    from riskbudget.ingest.files.workbook import read_workbook  # openpyxl is slow to load.

    return lay_out(read_workbook(body, options, limits), options, limits)
