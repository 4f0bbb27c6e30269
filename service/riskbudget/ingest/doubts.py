"""Signs that a history is not what it seems. Each gives a warning that says where to look, and changes nothing."""

from collections.abc import Sequence

import numpy as np

from riskbudget.core.arrays import Indices, Mask, Matrix, Vector, where
from riskbudget.errors import Notice, listed, quoted
from riskbudget.ingest.calendar import YEAR, frequency
from riskbudget.ingest.series import Series

MOST_NAMED = 10
# The longest regular closures, such as the lunar new year, last this many days and skip seven sessions.
HOLIDAY_DAYS, HOLIDAY_SESSIONS = 10, 7
# Where rows are a week or more apart, holidays explain no standing still, and coarse ticks only this much.
QUIET_PERIODS = 4
# A run is suspect if an asset that stands still as often as this one would show it in fewer histories than this.
CHANCE = 1e-6
# Weekends and other markets' holidays leave an asset without a value in a smaller share of the rows than this.
MOSTLY = 0.45
# An outlier is a log return that passes both figures of any pair: its size, and its size in the asset's own standard
# deviations. A 2:1 split is 0.69 and a 3:2 split 0.41. Fat tails reach far in deviations, but seldom in size too.
OUTLIERS = ((0.6, 8.0), (0.35, 25.0), (0.0, 100.0))
# A bad tick is this many deviations out, and the next period undoes all but this share of it.
SPIKE, SPIKE_LEFT = 12.0, 0.2
# Fewer moves than this show no range.
FEWEST_MOVES = 8


def about_values(series: Series, *, of_prices: bool) -> list[Notice]:
    returns = np.nan_to_num(series.returns) if not series.alive.all() else series.returns
    if not of_prices and (wrong_unit := _wrong_unit(series)):
        return wrong_unit
    jumps = _price_jumps(series, returns) if of_prices else []
    return [*jumps, *_stale_prices(series), *_outliers(series, returns)]


def period_mismatch(days: Vector, given: float) -> list[Notice]:
    if len(days) < 3 or days[-1] <= days[0]:
        return []
    if (found := frequency(days)) is not None:
        # Conventions differ a little: 250 to 261 trading days, and 360 to 365 calendar days.
        fits, remedy = 0.85 < given / found < 1.15, "Correct it, or set it to auto."
    else:
        found = round(YEAR * (len(days) - 1) / (days[-1] - days[0]))
        fits, remedy = found / 2 <= given and given * float(np.median(np.diff(days))) <= 2 * YEAR, "Check it."
    detail = f"periods_per_year is {given:g}, but the dates show {found:,} rows a year, so annual figures are off."
    return [] if fits else [Notice("period_mismatch", f"{detail} {remedy}")]


def long_gap(days: Vector, dates: Sequence[str], kept: Mask, missing: Mask, names: Sequence[str]) -> list[Notice]:
    """Between the `kept` rows. `missing` shows which assets caused the others to be dropped."""
    rows = np.flatnonzero(kept)
    steps = np.diff(days[rows])
    usual = float(np.median(np.diff(days)))
    if not len(long := np.flatnonzero(steps > 1.5 * usual + HOLIDAY_DAYS)):
        return []
    before, after = rows[long[0]], rows[long[0] + 1]
    causes = [names[at] for at in where(missing[before + 1 : after].any(axis=0))]
    cause = f"Rows were dropped there for lack of {listed(causes)}" if causes else f"It affects {listed(names)}"
    others = f", the first of {len(long):,} such gaps" if len(long) > 1 else ""
    detail = (
        f"{steps[long[0]]:,.0f} days pass between {quoted(dates[before])} and {quoted(dates[after])}, where "
        f"{usual:.3g} is usual{others}. {cause}. The rows on either side are taken as one period apart."
    )
    return [Notice("long_gap", detail, tuple(causes))]


def _wrong_unit(series: Series) -> list[Notice]:
    returns = series.returns
    if np.nanmin(returns) > 0 and np.nanmedian(returns) > 0.5:
        detail = "Every return is positive and most are large. If these are prices, send them as prices."
        return [Notice("returns_look_like_prices", detail)]
    if np.nanmin(returns) < -1 or np.median(returns.std(axis=0, where=series.alive)) > 0.4:
        detail = "These returns are very large for fractions. If they are percent, divide them by 100"
        return [Notice("returns_look_like_percent", f"{detail}, or for a file set unit=percent.")]
    return []


def _price_jumps(series: Series, returns: Matrix) -> list[Notice]:
    suspect = (returns > 9) | (returns < -0.9)
    if not (places := _first_places(series, suspect)):
        return []
    detail = f"A price moves more than tenfold in one period: {places}. Check for splits, units and decimal marks."
    return [Notice("price_jump", detail, _owners(series, suspect))]


def _stale_prices(series: Series) -> list[Notice]:
    days, still = series.calendar.days, series.returns == 0
    harmless = QUIET_PERIODS if days is not None and np.median(np.diff(days)) > 3 else HOLIDAY_SESSIONS
    counts, lives, found = still.sum(axis=0), series.alive.sum(axis=0), {}
    for asset in np.flatnonzero((counts > harmless) & (counts < lives)):
        starts, lengths = _runs(still[:, asset])
        # A fund with coarse ticks often stands still by chance, so a run is judged by the asset's other periods.
        often = (counts[asset] - lengths + 1) / (lives[asset] - lengths + 2)
        unlikely = lives[asset] * often**lengths < CHANCE
        carried = np.add.reduceat(series.filled[:, asset] & still[:, asset], starts, dtype=int)
        suspect = (lengths > harmless) & (unlikely | (often > 0.9) | (carried > HOLIDAY_DAYS))
        if suspect.any():
            run = suspect.argmax()
            name = series.names[asset]
            found[name] = f"{quoted(name)} for {lengths[run]} periods from {series.when(starts[run])}"
    # A weekly series among daily ones has no long run, and the right variance, but next to no correlation.
    for asset in np.flatnonzero(series.filled.sum(axis=0) > np.maximum(MOSTLY * lives, harmless)):
        name, filled = series.names[asset], series.filled[:, asset]
        when = series.when(int(filled.argmax()))
        found.setdefault(name, f"{quoted(name)} in {filled.sum() / lives[asset]:.0%} of its periods from {when}")
    detail = (
        f"An asset that otherwise moves stands still or is carried forward: {_joined(list(found.values()))}. "
        "That hides its risk, and raises its weight. Check for a suspension or a frozen feed. If it is only priced "
        "less often than the rest, set resample."
    )
    return [Notice("stale_prices", detail, tuple(found))] if found else []


def _runs(holds: Mask) -> tuple[Indices, Indices]:
    """Where each unbroken run starts, and its length."""
    edges = np.flatnonzero(np.diff(holds, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def _outliers(series: Series, returns: Matrix) -> list[Notice]:
    logs = np.log1p(np.maximum(returns, -1 + 1e-9))
    sizes = np.abs(logs)
    moves = np.count_nonzero(sizes, axis=0)
    # Of a normal variable's sizes, a quarter lie beyond 1.15 deviations. Outliers and idle days do not move that mark.
    quartile = np.sort(sizes, axis=0)[-1 - moves // 4, np.arange(len(moves))]
    scores = sizes / np.where(moves >= FEWEST_MOVES, quartile / 1.15, np.inf)
    suspect = np.zeros(scores.shape, dtype=bool)
    rows = np.flatnonzero(scores.max(axis=1) > OUTLIERS[0][1])
    # In a crash all assets are far out together. What counts is how much further this one is.
    turmoil = np.sort(scores[rows], axis=1)[:, [(len(moves) - 1) // 2]] / 2 if len(moves) > 1 else 0.0
    alone = scores[rows] / np.maximum(turmoil, 1)
    for size, deviations in OUTLIERS:
        suspect[rows] |= (sizes[rows] > size) & (alone > deviations)
    rows = rows[rows < len(logs) - 1]
    suspect[rows] |= (scores[rows] > SPIKE) & (np.abs(logs[rows] + logs[rows + 1]) < SPIKE_LEFT * sizes[rows])
    if not (places := _first_places(series, suspect)):
        return []
    detail = f"A return is far outside its asset's own range: {places}. Check for an unadjusted split or a bad tick."
    return [Notice("outlier", detail, _owners(series, suspect))]


def _owners(series: Series, suspect: Mask) -> tuple[str, ...]:
    return tuple(series.names[at] for at in where(suspect.any(axis=0)))


def _first_places(series: Series, suspect: Mask) -> str:
    assets = np.flatnonzero(suspect.any(axis=0))
    return _joined(
        [
            f"{quoted(series.names[asset])} by {series.returns[row, asset]:+.1%} at {series.when(row)}"
            for asset, row in zip(assets, suspect[:, assets].argmax(axis=0), strict=True)
        ]
    )


def _joined(findings: list[str]) -> str:
    more = f"; and {len(findings) - MOST_NAMED:,} more assets" if len(findings) > MOST_NAMED else ""
    return "; ".join(findings[:MOST_NAMED]) + more
