"""Quotes under headings that are not known here. Their numbers still show what they are.

A bar is a period's high and low, with its close and perhaps its open between them.
"""

import re
from collections.abc import Sequence

import numpy as np

from riskbudget.core.arrays import Matrix, Vector
from riskbudget.errors import InvalidInput, listed, one_of
from riskbudget.ingest.matrices import Table
from riskbudget.ingest.numbers import LARGEST

# The columns and rows that are looked at: enough for several assets' quotes, and for chance to play no part.
SAMPLED_COLUMNS = 48
SAMPLED_BARS = 250
# By how many columns a bar has, the rows that it takes to tell it from assets that keep their order by chance.
FEWEST_BAR_ROWS = {4: 6, 3: 20}
# Six letters in a row make a word, such as MAXIMO.
TICKER_HEADING = re.compile(r"(?![A-Z]{6})[A-Z0-9.^=-]{2,8}")
# Vendors' highs and lows have slips.
SHARE_INSIDE = 0.97
# From row to row a close jumps by about a third of the range, while a fund between two others hardly moves.
# The first share settles it. The second is enough where the range is no wider than a few periods' moves.
SURE_JUMP = 0.2
LEAST_JUMP = 0.08
FEW_MOVES = 4
# Noise can move a tracker of an index this much between two others, before it changes their order.
JUMP_OF_NO_TRACKER = 0.24
# A volume is a large whole number that usually changes by more than this share.
LEAST_VOLUME = 1000
VOLUME_CHANGE = 0.15
# With this many rows, a price has wandered further than it moves in a period. A volume keeps coming back.
VOLUME_ROWS = 12
# The high exceeds the low by less than this share, even over a month.
WIDEST_RANGE = 0.35
# One asset's quotes take at most about this many columns. Fewer bars than that implies arise by chance.
COLUMNS_FOR_A_BAR = 16
SET_FIELD = "Set field to the heading of the close, without any asset's name."


def refuse_bars(table: Table, remedy: str = "") -> None:
    """Refuse a table of prices in which some columns are bars or volumes.

    `remedy` replaces the advice for a wide table.
    """
    values = np.clip(table.values[:, :SAMPLED_COLUMNS], 0, LARGEST)
    volumes = [name for name, column in zip(table.columns or (), values.T, strict=False) if _is_volume(column)]
    has_volume = bool(volumes)
    # Headings that look like tickers take more evidence to overrule.
    are_tickers = not has_volume and all(map(TICKER_HEADING.fullmatch, table.columns or ()))
    if are_tickers and len(values) < FEWEST_BAR_ROWS[3]:
        return
    bar = _find_bar(values, has_volume=has_volume, are_tickers=are_tickers)
    if bar is not None:
        names = [(table.columns or ())[at] for at in sorted(bar)]
        raise InvalidInput(
            f"The columns {listed(names)} move together between a high and a low, so they look like one asset's "
            f"quotes. {remedy or SET_FIELD} If they are assets, send them as JSON.",
            "/field",
            remedies=() if remedy else one_of("field", names),
        )
    if 0 < len(volumes) < values.shape[1] and len(values) >= VOLUME_ROWS:
        remedy = remedy or f"{SET_FIELD[:-1]}, or name the volumes in ignore_columns."
        raise InvalidInput(
            f"{listed(volumes)} jumps about like a volume, not a price. {remedy} "
            "If they are assets, send them as JSON.",
            "/field",
        )


def _find_bar(values: Matrix, *, has_volume: bool, are_tickers: bool) -> Sequence[int] | None:
    """The columns of the first bar. They are neighbours in the file, or in order of their mean level."""
    levels = np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)
    by_level = np.argsort(levels).tolist()
    for size in FEWEST_BAR_ROWS:
        for order in (range(values.shape[1]), by_level):
            runs = (order[start : start + size] for start in range(len(order) - size + 1))
            bars: list[Sequence[int]] = [
                run for run in runs if _is_bar(values[:, run], has_volume=has_volume, are_tickers=are_tickers)
            ]
            if bars and len(bars) >= len(order) // COLUMNS_FOR_A_BAR:
                return bars[0]
    return None


def _is_volume(column: Vector) -> bool:
    column = column[~np.isnan(column) & (column > 0)][-SAMPLED_BARS:]
    if len(column) < FEWEST_BAR_ROWS[4] or (column % 1).any() or np.median(column) < LEAST_VOLUME:
        return False
    levels = np.log(column)
    changes = np.diff(levels)
    return bool(np.median(np.abs(changes)) > VOLUME_CHANGE and levels.std() < changes.std())


def _is_bar(values: Matrix, *, has_volume: bool, are_tickers: bool) -> bool:
    """Whether the middle columns stay between the other two, and jump about within that range."""
    values = values[(values > 1 / LARGEST).all(axis=1)][-SAMPLED_BARS:]
    if len(values) < FEWEST_BAR_ROWS[values.shape[1]]:
        return False
    values = values[:, np.argsort(values.sum(axis=0))]
    low, inner, high = values[:, :1], values[:, 1:-1], values[:, -1:]
    is_inside = ((low <= inner) & (inner <= high)).all(axis=1)
    has_range = (high > low)[:, 0]
    if is_inside.mean() < SHARE_INSIDE or has_range.mean() < 0.5 or np.median(1 - low / high) > WIDEST_RANGE:
        return False
    position = (inner - low)[is_inside & has_range] / (high - low)[is_inside & has_range]
    jump = np.abs(np.diff(position, axis=0)).mean(axis=0).min()
    if are_tickers:
        return bool(jump >= JUMP_OF_NO_TRACKER)
    is_narrow = (high - low).mean() <= FEW_MOVES * np.abs(np.diff(inner, axis=0)).mean()
    return bool(jump >= SURE_JUMP or (is_narrow and (has_volume or jump >= LEAST_JUMP)))
