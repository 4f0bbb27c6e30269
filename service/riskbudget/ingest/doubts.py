"""Signs that a history is not what it seems. Each gives a warning that says where to look, and changes nothing."""

from collections.abc import Sequence

import numpy as np

from riskbudget.core.arrays import Indices, Mask, Matrix, Vector, where
from riskbudget.errors import Notice, Remedy, listed, quoted
from riskbudget.ingest import yields
from riskbudget.ingest.calendar import RESAMPLING, YEAR, frequency
from riskbudget.ingest.series import Series

MOST_NAMED = 10
# The longest regular closures, such as the lunar new year, last this many days and skip seven sessions.
HOLIDAY_DAYS = 10
HOLIDAY_SESSIONS = 7
# Where rows are a week or more apart, holidays explain no standing still, and coarse ticks only this much.
QUIET_PERIODS = 4
# A run is suspect if an asset that stands still as often as this one would show it in fewer histories than this.
LEAST_CHANCE_OF_RUN = 1e-6
# Weekends and other markets' holidays leave an asset without a value in a smaller share of the rows than this.
MOST_FILLED_SHARE = 0.45
# An outlier is a log return that passes both figures of any pair: its size, and its size in the asset's own standard
# deviations. A 2:1 split is 0.69 and a 3:2 split 0.41. Fat tails reach far in deviations, but seldom in size too.
OUTLIERS = ((0.6, 8.0), (0.35, 25.0), (0.0, 100.0))
# A bad tick is this many deviations out, and the next period undoes all but this share of it.
SPIKE_DEVIATIONS = 12.0
SPIKE_SHARE_LEFT = 0.2
# Fewer moves than this show no range.
FEWEST_MOVES = 8


def about_values(series: Series, *, of_prices: bool) -> list[Notice]:
    """Warn of a wrong unit, yields among prices, tenfold jumps, stale prices and outliers."""
    returns = series.returns if series.alive.all() else np.nan_to_num(series.returns)
    if of_prices:
        jumps = _price_jumps(series, returns)
        return [*yields.doubts(series.names), *jumps, *_stale_prices(series), *_outliers(series, returns)]
    wrong_unit = _wrong_unit(series)
    if wrong_unit:  # It would explain any other doubt.
        return wrong_unit
    return [*_stale_prices(series), *_outliers(series, returns)]


def period_mismatch(days: Vector, given: float) -> list[Notice]:
    """Warn if the `given` periods_per_year is not what the dates show."""
    if len(days) < 3 or days[-1] <= days[0]:
        return []
    found = frequency(days)
    if found is not None:
        # Conventions differ a little: 250 to 261 trading days, and 360 to 365 calendar days.
        fits = 0.85 < given / found < 1.15
        remedy = "Correct it, or set it to auto."
    else:
        found = round(YEAR * (len(days) - 1) / (days[-1] - days[0]))
        usual_step = float(np.median(np.diff(days)))
        fits = found / 2 <= given and given * usual_step <= 2 * YEAR
        remedy = "Check it."
    if fits:
        return []
    detail = f"periods_per_year is {given:g}, but the dates show {found:,} rows a year, so annual figures are off."
    return [Notice("period_mismatch", f"{detail} {remedy}")]


def long_gap(days: Vector, dates: Sequence[str], kept: Mask, missing: Mask, names: Sequence[str]) -> list[Notice]:
    """Warn of a long pause between the `kept` rows. `missing` shows which assets caused the others to be dropped."""
    rows = np.flatnonzero(kept)
    steps = np.diff(days[rows])
    usual = float(np.median(np.diff(days)))
    long = np.flatnonzero(steps > 1.5 * usual + HOLIDAY_DAYS)
    if not len(long):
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
        return [Notice("returns_look_like_prices", detail, remedies=(Remedy("kind", "prices"),))]
    if np.nanmin(returns) < -1 or np.median(returns.std(axis=0, where=series.alive)) > 0.4:
        detail = "These returns are very large for fractions. If they are percent, divide them by 100"
        detail += ", or for a file set unit=percent."
        return [Notice("returns_look_like_percent", detail, remedies=(Remedy("unit", "percent"),))]
    return []


def _price_jumps(series: Series, returns: Matrix) -> list[Notice]:
    suspect = (returns > 9) | (returns < -0.9)
    if not suspect.any():
        return []
    places = _first_places(series, suspect)
    detail = f"A price moves more than tenfold in one period: {places}. Check for splits, units and decimal marks."
    return [Notice("price_jump", detail, _suspect_assets(series, suspect))]


def _stale_prices(series: Series) -> list[Notice]:
    """Assets that stand still for a long run, or that have no value of their own in many periods."""
    days = series.calendar.days
    is_weekly_or_slower = days is not None and np.median(np.diff(days)) > 3
    harmless = QUIET_PERIODS if is_weekly_or_slower else HOLIDAY_SESSIONS
    still = series.returns == 0
    still_counts = still.sum(axis=0)
    lives = series.alive.sum(axis=0)
    found = {}
    for asset in np.flatnonzero((still_counts > harmless) & (still_counts < lives)):
        starts, lengths = _runs(still[:, asset])
        # A fund with coarse ticks often stands still by chance, so a run is judged by the asset's other periods.
        still_share = (still_counts[asset] - lengths + 1) / (lives[asset] - lengths + 2)
        unlikely = lives[asset] * still_share**lengths < LEAST_CHANCE_OF_RUN
        carried = np.add.reduceat(series.filled[:, asset] & still[:, asset], starts, dtype=int)
        suspect = (lengths > harmless) & (unlikely | (still_share > 0.9) | (carried > HOLIDAY_DAYS))
        if suspect.any():
            run = suspect.argmax()
            name = series.names[asset]
            found[name] = f"{quoted(name)} for {lengths[run]} periods from {series.when(starts[run])}"
    # A weekly series among daily ones has no long run, and the right variance, but next to no correlation.
    for asset in np.flatnonzero(series.filled.sum(axis=0) > np.maximum(MOST_FILLED_SHARE * lives, harmless)):
        name = series.names[asset]
        filled = series.filled[:, asset]
        when = series.when(int(filled.argmax()))
        found.setdefault(name, f"{quoted(name)} in {filled.sum() / lives[asset]:.0%} of its periods from {when}")
    if not found:
        return []
    detail = (
        f"An asset that otherwise moves stands still or is carried forward: {_joined(list(found.values()))}. "
        "That hides its risk, and raises its weight. Check for a suspension or a frozen feed. If it is only priced "
        "less often than the rest, set resample."
    )
    return [Notice("stale_prices", detail, tuple(found), RESAMPLING)]


def _runs(holds: Mask) -> tuple[Indices, Indices]:
    """Where each unbroken run starts, and its length."""
    edges = np.flatnonzero(np.diff(holds, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def _outliers(series: Series, returns: Matrix) -> list[Notice]:
    """Returns that are far outside their asset's own range, or that the next period undoes."""
    logs = np.log1p(np.maximum(returns, -1 + 1e-9))
    sizes = np.abs(logs)
    scores = _in_deviations(sizes)
    suspect = np.zeros(scores.shape, dtype=bool)
    fewest_deviations = OUTLIERS[0][1]
    rows = np.flatnonzero(scores.max(axis=1) > fewest_deviations)
    alone = _beyond_the_market(scores[rows])
    for size, deviations in OUTLIERS:
        suspect[rows] |= (sizes[rows] > size) & (alone > deviations)
    rows = rows[rows < len(logs) - 1]
    is_undone = np.abs(logs[rows] + logs[rows + 1]) < SPIKE_SHARE_LEFT * sizes[rows]
    suspect[rows] |= (scores[rows] > SPIKE_DEVIATIONS) & is_undone
    if not suspect.any():
        return []
    places = _first_places(series, suspect)
    detail = f"A return is far outside its asset's own range: {places}. Check for an unadjusted split or a bad tick."
    return [Notice("outlier", detail, _suspect_assets(series, suspect))]


def _in_deviations(sizes: Matrix) -> Matrix:
    """The sizes of returns in each asset's own standard deviations, or 0 if it moves too seldom to tell."""
    moves = np.count_nonzero(sizes, axis=0)
    # Of a normal variable's sizes, a quarter lie beyond 1.15 deviations. Outliers and idle days do not move that mark.
    quartile = np.sort(sizes, axis=0)[-1 - moves // 4, np.arange(len(moves))]
    deviations = np.where(moves >= FEWEST_MOVES, quartile / 1.15, np.inf)
    return sizes / deviations


def _beyond_the_market(scores: Matrix) -> Matrix:
    """In a crash all assets are far out together. What counts is how much further each is than the median one."""
    assets = scores.shape[1]
    if assets == 1:
        return scores
    medians = np.sort(scores, axis=1)[:, [(assets - 1) // 2]]
    return scores / np.maximum(medians / 2, 1)


def _suspect_assets(series: Series, suspect: Mask) -> tuple[str, ...]:
    return tuple(series.names[at] for at in where(suspect.any(axis=0)))


def _first_places(series: Series, suspect: Mask) -> str:
    """Each suspect asset's first suspect return, in words."""
    assets = np.flatnonzero(suspect.any(axis=0))
    rows = suspect[:, assets].argmax(axis=0)
    findings = [
        f"{quoted(series.names[asset])} by {series.returns[row, asset]:+.1%} at {series.when(row)}"
        for asset, row in zip(assets, rows, strict=True)
    ]
    return _joined(findings)


def _joined(findings: list[str]) -> str:
    more = f"; and {len(findings) - MOST_NAMED:,} more assets" if len(findings) > MOST_NAMED else ""
    return "; ".join(findings[:MOST_NAMED]) + more
