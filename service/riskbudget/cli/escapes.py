"""Names come from files, and must not drive a terminal, start a row or run in a spreadsheet."""

import re
import unicodedata

# The control characters, the separators of lines and paragraphs, and what overrides the direction of text.
CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
FORMULA_STARTS = ("=", "+", "-", "@")


def printable(text: str) -> str:
    """For a person: every control or invisible character is spelt out, as \\r or \\u200b."""
    return "".join(_spelt_out(each) if _is_unseen(each) else each for each in text)


def csv_text(text: str) -> str:
    """For a cell. Other invisible characters stay, since some scripts need them and a program matches the name."""
    escaped = CONTROLS.sub(lambda found: _spelt_out(found[0]), text)
    return f"'{escaped}" if escaped.lstrip().startswith(FORMULA_STARTS) else escaped


def json_text(document: str) -> str:
    """The same value, from JSON on one line. Its writer escapes only the controls below the space."""
    return CONTROLS.sub(lambda found: f"\\u{ord(found[0]):04x}", document)


def _is_unseen(character: str) -> bool:
    """Cf is Unicode's category for marks of format, such as a space of no width."""
    return CONTROLS.match(character) is not None or unicodedata.category(character) == "Cf"


def _spelt_out(character: str) -> str:
    return character.encode("unicode_escape").decode()
