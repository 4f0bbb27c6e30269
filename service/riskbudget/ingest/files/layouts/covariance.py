"""A covariance: a row and a column for each asset, often saved as one triangle."""

import numpy as np

from riskbudget.core.arrays import Matrix
from riskbudget.errors import InvalidInput, quoted
from riskbudget.ingest.files.grid import Grid, Options
from riskbudget.ingest.files.headers import Block
from riskbudget.ingest.files.layouts.wide import tabulate_all
from riskbudget.ingest.matrices import Table
from riskbudget.settings import Limits


def read(block: Block, grid: Grid, options: Options, limits: Limits) -> Table:
    """The matrix, with an empty triangle filled in from the other."""
    table = tabulate_all(block, grid, options, limits)
    matrix = table.values
    names = set(table.columns or ())
    seen = set()
    for at, label in enumerate(table.rows or ()):
        if label not in names or label in seen:
            fault = "appears twice" if label in names else "names no column"
            raise InvalidInput(f"The row label {quoted(label)} {fault}. Correct it.", table.locate(at, -1))
        seen.add(label)
    if len(matrix) == len(names):
        if table.rows in (None, table.columns):
            _mirror(matrix)
        if np.isnan(matrix).any():
            row, column = divmod(int(np.isnan(matrix).argmax()), len(names))
            raise InvalidInput("The value is missing. Fill it in.", table.locate(row, column))
    return table


def _mirror(matrix: Matrix) -> None:
    upper = np.triu(np.ones(matrix.shape, dtype=bool), 1)
    for half in (upper, upper.T):
        if np.isnan(matrix[half]).all():
            matrix[half] = matrix.T[half]
