"""What the caller may settle about a positions file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reading:
    """The `Options` of a grid, and the choice of columns. None leaves the choice to the reader."""

    assets: tuple[str, ...] = ()
    symbol_column: str | None = None
    quantity_column: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    # With percent, a workbook's cells keep the sign that they are shown with.
    unit: str = "percent"
    # The rest concern histories.
    kind: str = "positions"
    missing: str = "refuse"
    header_row: None = None
    row_labels: None = None
    ignore_columns: None = None
    field: None = None
    table: None = None
    date_order: None = None
    resample: None = None
