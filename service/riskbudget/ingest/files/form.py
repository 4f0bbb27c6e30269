"""A multipart/form-data body, as its files and its options."""

import re
from collections.abc import Iterator

from riskbudget.errors import InvalidInput, MalformedBody, UnsupportedMediaType, quoted
from riskbudget.ingest.files.disposition import read_names
from riskbudget.ingest.files.multipart_library import multipart
from riskbudget.ingest.files.several import Upload
from riskbudget.settings import Limits

# More parts than there are options, so that only a runaway form meets it.
MOST_OPTIONS = 50
# The parser bounds a header line only between pieces, so it is never given the whole body at once.
PARSER_PIECE_BYTES = 1 << 16
BOUNDARY = re.compile(r';\s*boundary=(?:"(?P<quoted>[^"]+)"|(?P<bare>[^\s;]+))', re.IGNORECASE)
UNENCODED = ("binary", "8bit", "7bit")


def read_form(body: bytes, content_type: str, limits: Limits) -> tuple[list[Upload], list[tuple[str, str]]]:
    """A part with a filename is a file, whatever its field is called. Any other is an option, as in the query."""
    uploads: list[Upload] = []
    options: list[tuple[str, str]] = []
    for part, content in _parts(body, content_type):
        name, filename = read_names(part.header("Content-Disposition", ""))
        encoding = part.header("Content-Transfer-Encoding", "binary")
        if encoding.lower() not in UNENCODED:
            raise UnsupportedMediaType(f"Content-Transfer-Encoding {quoted(encoding)} is not read. Send plain bytes.")
        if filename:
            uploads.append(Upload(content, filename, part.charset or ""))
            limits.check("max_assets", len(uploads), "or more files")
        elif b"\n" in content or b"\0" in content or filename == "":
            detail = f"The part {quoted(name)} has no filename. Give each file one, as curl -F files=@SPY.csv does."
            raise InvalidInput(detail, "")
        elif len(options) == MOST_OPTIONS:
            raise InvalidInput(f"The form has over {MOST_OPTIONS} parts that are no files. Send each option once.", "")
        else:
            options.append((name, content.decode(errors="replace")))
    if not uploads:
        raise InvalidInput("The form holds no file. Add each with a filename, as curl -F files=@SPY.csv does.", "")
    return uploads, options


def _parts(body: bytes, content_type: str) -> Iterator[tuple[multipart.MultipartSegment, bytes]]:
    """Each part's headers and content. The parser gives the headers, then pieces of the content, then None."""
    found = BOUNDARY.search(content_type)
    boundary = (found["quoted"] or found["bare"]) if found else ""
    try:
        with multipart.PushMultipartParser(boundary.encode("latin-1")) as parser:
            for start in range(0, len(body), PARSER_PIECE_BYTES):
                for event in parser.parse(body[start : start + PARSER_PIECE_BYTES]):
                    if isinstance(event, multipart.MultipartSegment):
                        part = event
                        pieces: list[bytes] = []
                    elif event is None:
                        yield part, b"".join(pieces)
                    else:
                        pieces.append(event)
    except multipart.MultipartError as error:
        raise MalformedBody(
            f"The body is not readable multipart/form-data: {quoted(str(error))}. Let your HTTP library write both "
            "the body and its Content-Type, with filenames in UTF-8."
        ) from None
