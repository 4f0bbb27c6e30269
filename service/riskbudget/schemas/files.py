"""The options that say how to read a file."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from riskbudget.schemas.fields import Input, Name
from riskbudget.schemas.market import Estimation


class FileOptions(Estimation):
    """How to read a file. They come in the query, so numbers and booleans arrive as text."""

    model_config = ConfigDict(strict=False)

    kind: Literal["prices", "returns", "covariance"]
    """What the file holds. Required for a file."""
    repair: Literal["none", "nearest"] = "none"
    """With nearest, an indefinite matrix gets the nearest valid correlations, and keeps its variances."""
    decimal: Literal["point", "comma"] | None = None
    """Settles numbers such as 1,234."""
    delimiter: Literal["comma", "semicolon", "tab", "pipe", "space"] | None = None
    """What separates a CSV file's cells. Found from the file by default."""
    encoding: Name | None = None
    """Such as cp1250, for a CSV file that is not Unicode."""
    sheet: Name | None = None
    """The name of the workbook's sheet to read, when several hold numbers."""
    header_row: Annotated[int, Field(ge=1)] | None = None
    """The row that names the assets, counting from 1."""
    row_labels: bool | None = None
    """Whether the first column holds dates or labels, and is no asset."""
    ignore_columns: Annotated[str, Field(max_length=5000)] | None = None
    """Names, separated by commas, of columns or assets to leave out, such as notes or an index."""
    field: Name | None = None
    """The column to read from quotes or a long file, such as Open. By default the adjusted close, else the close."""
    table: Annotated[int, Field(ge=1)] | None = None
    """Which of a file's several tables to read, counting from 1."""
    unit: Literal["fraction", "percent"] = "fraction"
    """With percent, a return of 1.5 is 1.5%."""
    include_history: bool = False
    """Also return the returns and dates that were read, ready to send as history."""


class HoldingsOptions(Input):
    """Read the accounts in a broker's or an index maker's file.

    Send one CSV or xlsx file, as the raw body or in a form. Titles, totals, footers and tables of trades are passed
    over. The options come in the query.
    """

    model_config = ConfigDict(strict=False)

    assets: str | list[Name] | None = None
    """Names, separated by commas. A symbol that is one of them but for case and separators takes its spelling."""
    symbol_column: Name | None = None
    """The heading of the symbols, if it is not a known one or another column should name the holdings."""
    quantity_column: Name | None = None
    """The heading of the numbers of shares or contracts, if it is not a known one."""
    decimal: Literal["point", "comma"] | None = None
    """Settles numbers such as 1,234."""
    delimiter: Literal["comma", "semicolon", "tab", "pipe", "space"] | None = None
    """What separates a CSV file's cells. Found from the file by default."""
    encoding: Name | None = None
    """Such as cp1250, for a CSV file that is not Unicode."""
    sheet: Name | None = None
    """The name of the workbook's sheet to read, when several hold numbers."""
