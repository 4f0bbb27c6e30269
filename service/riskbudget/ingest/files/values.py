"""From the cells that a layout picks out to numbers: their decimal mark, their unit and codes for no value."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.errors import InvalidInput, listed, one_of, quoted
from riskbudget.ingest.files.figures import read_figures
from riskbudget.ingest.files.grid import Cell, Grid, IdleOption, Options
from riskbudget.ingest.matrices import Table

# Ken French's library writes these for a missing return.
MISSING_CODES = (-99.99, -999.0)
# The same, once someone has divided the whole file by 100.
DIVIDED_CODES = (-0.9999, -9.99)


def read_values(
    cells: Sequence[Cell], refuse: Callable[[int, str], InvalidInput], grid: Grid, options: Options
) -> Vector:
    """The cells as numbers, with returns as fractions and NaN for gaps. `refuse` places an error at a position."""
    figures, grid.read_as["decimal"] = read_figures(cells, options.decimal, refuse, prefer_point=grid.suggests_point)
    values = np.array(figures, dtype=float)
    if options.kind != "returns":
        return values
    coded = np.isin(values, MISSING_CODES)
    if options.unit == "percent":
        # A cell with a percent sign is a fraction already.
        has_sign = np.array([isinstance(cell, str) and "%" in cell for cell in cells], dtype=bool)
        values[~has_sign] /= 100
        coded |= np.isclose(values, DIVIDED_CODES[0], rtol=1e-12, atol=0)
    else:
        divided = np.isclose(values[:, None], DIVIDED_CODES, rtol=1e-12, atol=0).any(axis=1)
        # Among returns in percent, these are ordinary losses.
        if divided.any() and not (values[~divided & ~coded] < -1).any():
            at = int(divided.argmax())
            raise refuse(
                at,
                f"{values[at]:g} looks like the code {100 * values[at]:g} for a missing return, divided by 100. Empty "
                "such cells, or send the undivided file with unit=percent. Write a total loss as -1.",
            )
    if coded.any():
        if options.missing == "refuse":
            at = int(coded.argmax())
            detail = f"{quoted(str(cells[at]))} is a code for a missing return."
            error = refuse(at, f"{detail} Fill it in, or set missing to available or drop_rows.")
            raise error.offering(one_of("missing", ("available", "drop_rows")))
        grid.warn("missing_codes", "Returns of -99.99 or -999 are codes, and were read as missing values.")
        values[coded] = np.nan
    return values


def without_assets(table: Table, names: Sequence[str]) -> Table:
    """`ignore_columns` may name assets that have no one column, as in quotes or a long table."""
    for name in names:
        if name not in (table.columns or ()):
            detail = f"There is no column or asset {quoted(name)}. Correct ignore_columns."
            raise IdleOption.of("ignore_columns", detail, name)
    kept = [at for at, name in enumerate(table.columns or ()) if name not in names]
    if not kept:
        raise InvalidInput("ignore_columns names every asset. Keep one.", "/ignore_columns")
    return _only(table, kept)


def without_empty_columns(table: Table, grid: Grid) -> Table:
    """Drop the assets that have no values, with a warning, unless none has any."""
    is_empty = np.isnan(table.values).all(axis=0)
    if not is_empty.any() or is_empty.all():
        return table
    empty = [name for name, gone in zip(table.columns or (), np.ravel(is_empty), strict=True) if gone]
    under = f" under {quoted(grid.read_as['field'])}" if "field" in grid.read_as else ""
    grid.warn("empty_columns", f"Columns with no values{under} were passed over: {listed(empty)}.")
    return _only(table, np.flatnonzero(~is_empty).tolist())


def _only(table: Table, kept: list[int]) -> Table:
    return replace(
        table,
        values=table.values[:, kept],
        columns=[(table.columns or ())[at] for at in kept],
        locate=lambda row, column: table.locate(row, column if column < 0 else kept[column]),
    )
