"""A table of prices or returns as a `Series`: sorted, then resampled, then its gaps settled, then doubted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskbudget.core.arrays import Indices, Mask, Matrix, Vector, where
from riskbudget.errors import InvalidInput, Notice, Remedy, listed, one_of, quoted
from riskbudget.ingest import doubts
from riskbudget.ingest.calendar import (
    LONG_WEEKEND,
    RESAMPLING,
    Calendar,
    first_rows,
    frequency,
    period_ends,
    resample_choices,
    twin_row,
)
from riskbudget.ingest.labels import Universe
from riskbudget.ingest.matrices import Table
from riskbudget.ingest.rows import are_row_numbers, factors_on_rows, row_order
from riskbudget.ingest.series import Series

# No return or price may pass this, and no price may be below its inverse.
LARGEST_RETURN = 1e30
USUAL_PERIODS = one_of("periods_per_year", (252, 52, 12))


class BadValue(InvalidInput):
    """One value of a history is refused. Its `date`, if it has one, and the `fault` let a caller place it otherwise."""

    date: str | None = None
    fault = ""


@dataclass(frozen=True)
class HistoryReading:
    """How to read a table. `kind` is prices or returns, and the rest are the request's fields."""

    kind: str
    dates: Sequence[str] | None = None
    date_order: str | None = None
    missing: str = "refuse"
    resample: str | None = None
    periods_per_year: float | str = 1.0
    factor_returns: Table | None = None
    order_matters: bool = True


@dataclass(frozen=True)
class _Rows:
    """The values, oldest first and in the table's own columns. `sent` is where each row stood in the table."""

    values: Matrix
    sent: Indices
    calendar: Calendar
    factors: Matrix | None


def read_history(table: Table, universe: Universe, reading: HistoryReading) -> Series:
    """The table's returns, oldest first and in the universe's order, with any warnings about them."""
    return _Reader(table, universe, reading).series()


def read_last_prices(table: Table, universe: Universe, reading: HistoryReading) -> Vector:
    """`Series.last_prices` alone, of a table that may have gaps and faults in its earlier rows."""
    reader = _Reader(table, universe, reading)
    return reader.last_prices(reader.in_order())


class _Reader:
    """The steps from one table to its `Series`, which gather warnings on the way."""

    def __init__(self, table: Table, universe: Universe, reading: HistoryReading) -> None:
        self.table = table
        self.universe = universe
        self.reading = reading
        self.pointer = f"/history/{reading.kind}"
        self.of_prices = reading.kind == "prices"
        self.columns = universe.order(table.columns, table.values.shape[1], "columns", self.pointer)
        self.names = table.columns or universe.names
        self.labels = table.rows if reading.dates is None else reading.dates
        self.warnings: list[Notice] = []

    def series(self) -> Series:
        rows = self.in_order()
        self._check_values(rows)
        last_prices = self.last_prices(rows) if self.of_prices else None
        if self.reading.resample is not None:
            rows = self._resampled(rows, self.reading.resample)
        periods_per_year = self._periods_per_year(rows.calendar)
        gaps = np.isnan(rows.values)
        kept = self._settled(rows, gaps) if gaps.any() else rows
        series = self._returns(kept, periods_per_year)
        self._warn_of_long_gap(rows, kept, gaps)
        warnings = (*self.warnings, *doubts.about_values(series, of_prices=self.of_prices))
        return replace(series, last_prices=last_prices, is_ordered=self._is_ordered(series), warnings=warnings)

    def last_prices(self, rows: _Rows) -> Vector:
        """From the last row. Series that are resampled to one calendar may end a few days apart."""
        days = rows.calendar.days
        recent = slice(-1, None)
        if days is not None and self.reading.resample is not None:
            recent = slice(int(np.searchsorted(days, days[-1] - LONG_WEEKEND)), None)
        last = _carried_forward(rows.values[recent])[-1, self.columns]
        return np.where((last >= 1 / LARGEST_RETURN) & (last <= LARGEST_RETURN), last, np.nan)

    def in_order(self) -> _Rows:
        """The table's rows, oldest first, with their dates and their factors' returns."""
        reading = self.reading
        labels = self.labels
        order = row_order(self.table, reading.dates, reading.date_order, self.pointer, matters=reading.order_matters)
        sent = np.array(order)
        if (np.diff(sent) < 0).any():
            detail = "The rows were not oldest first, and were put in order of date."
            self.warnings.append(Notice("rows_sorted", detail))
        factors = None
        if reading.factor_returns is not None:
            factors = factors_on_rows(
                reading.factor_returns, sent, labels, reading.date_order, of_prices=self.of_prices
            )
        dated = labels is not None and (reading.date_order is not None or not are_row_numbers(labels))
        calendar = Calendar.of(labels if dated else None, reading.date_order)
        return _Rows(self.table.values[sent], sent, calendar[sent], factors)

    def _is_ordered(self, series: Series) -> bool:
        """False only for rows that are numbered out of order, and were left so."""
        if series.dates is None or self.reading.dates is not None or not are_row_numbers(series.dates):
            return True
        return self.reading.order_matters or series.dates == sorted(series.dates, key=int)

    def _warn_of_long_gap(self, rows: _Rows, kept: _Rows, gaps: Mask) -> None:
        if rows.calendar.days is None or self.labels is None:
            return
        dates = [self.labels[row] for row in rows.sent]
        is_kept = np.isin(rows.sent, kept.sent)
        self.warnings += doubts.long_gap(rows.calendar.days, dates, is_kept, gaps, self.names)

    def _check_values(self, rows: _Rows) -> None:
        if self.of_prices:
            too_small = rows.values < 1 / LARGEST_RETURN
            if too_small.any():
                fault = "is not a positive price. Correct it, or if these are returns, send them as returns."
                raise self._refusal(rows, too_small, fault, [Remedy("kind", "returns")])
        too_large = np.abs(rows.values) > LARGEST_RETURN
        if too_large.any():
            raise self._refusal(rows, too_large, f"is past {LARGEST_RETURN:g}. Correct it.")

    def _resampled(self, rows: _Rows, period: str) -> _Rows:
        """One row for each calendar period: its last price, or its compounded return."""
        days = rows.calendar.required("resample", "/history/resample", "drop resample")
        firsts = first_rows(days, period)
        lasts = np.append(firsts[1:], len(days)) - 1
        known = ~np.isnan(rows.values)
        values = _carried_forward(rows.values)[lasts] if self.of_prices else _compounded(rows.values, firsts)
        # One price is enough for a period. Its return needs them all, unless a missing one is to count as 0.
        enough = np.logical_or if self.of_prices or self.reading.missing == "available" else np.logical_and
        values[~enough.reduceat(known, firsts)] = np.nan
        factors = None if rows.factors is None else _compounded(rows.factors, firsts)
        return _Rows(values, rows.sent[lasts], rows.calendar[lasts], factors)

    def _periods_per_year(self, calendar: Calendar) -> float:
        given = self.reading.periods_per_year
        pointer = "/history/periods_per_year"
        if calendar.days is not None and self.reading.resample is not None:
            # The last period may be cut short, which says nothing about the spacing.
            calendar = Calendar(period_ends(calendar.days, self.reading.resample))
        if not isinstance(given, str):
            if given != 1 and calendar.days is not None:
                self.warnings += doubts.period_mismatch(calendar.days, given)
            return given
        days = calendar.required("periods_per_year auto", pointer, "give periods_per_year as a number", USUAL_PERIODS)
        found = frequency(days)
        if found is None:
            raise InvalidInput(
                "The rows are not regularly daily, weekly, monthly, quarterly or yearly, so periods_per_year cannot "
                "be told from their dates. Give it as a number, or if they are closer than a month, set resample.",
                pointer,
                remedies=[*RESAMPLING, *USUAL_PERIODS],
            )
        return float(found)

    def _settled(self, rows: _Rows, gaps: Mask) -> _Rows:
        """Refuse the gaps, keep them or drop their rows, as `missing` says."""
        twins = None if self.reading.missing == "drop_rows" else self._dated_differently(rows, gaps)
        if twins:
            if self.reading.missing == "refuse":
                raise InvalidInput(twins.detail, "/history/resample", remedies=twins.remedies)
            self.warnings.append(twins)
        if self.reading.missing == "refuse":
            remedy = "set missing to available, which uses all the data, or to drop_rows."
            remedies = one_of("missing", ("available", "drop_rows"))
            if gaps.all(axis=0).any():
                remedy = "remove any asset that has no values at all."
                remedies = ()
            fault = "is missing" if self.reading.resample is None else f"is missing within that {self.reading.resample}"
            raise self._refusal(rows, gaps, f"{fault}. Fill it in, or {remedy}", remedies)
        empty = where(gaps.all(axis=0))
        if empty:
            detail = f"There are no values at all for {listed([self.names[at] for at in empty])}. Remove such assets."
            raise InvalidInput(detail, self.pointer + self.table.locate(0, empty[0]))
        return rows if self.reading.missing == "available" else self._complete_rows(rows, gaps)

    def _dated_differently(self, rows: _Rows, gaps: Mask) -> Notice | None:
        """What to tell the caller, if the gaps come from assets that give one period different dates."""
        days = rows.calendar.days
        fullest = ~gaps[:, gaps.sum(axis=0).argmin()]  # The rows of the asset with the fewest gaps.
        if days is None or self.labels is None or fullest.sum() < 3:
            return None
        period = float(np.median(np.diff(days[fullest])))
        if period <= LONG_WEEKEND:
            return None
        at = twin_row(days, ~gaps, period)
        if at is None:
            return None
        pairs = ((self.names[gaps[row].argmin()], self.labels[rows.sent[row]]) for row in (at, at + 1))
        first, second = (f"{quoted(name)} has {quoted(date)}" for name, date in pairs)
        choices = resample_choices(period)
        cure = Remedy("resample", choices[0]) if choices else Remedy("missing", "drop_rows")
        detail = (
            f"The assets date their periods differently: {first}, and {second}. Taken as two periods, such rows "
            f"understate the risks and the correlations. Set {cure.field}={cure.value}."
        )
        return Notice("periods_dated_differently", detail, remedies=(cure,))

    def _complete_rows(self, rows: _Rows, gaps: Mask) -> _Rows:
        """Drop every row with a gap, and warn of it."""
        lost = gaps.any(axis=1)
        counts = gaps.sum(axis=0)
        kept = np.flatnonzero(~lost)
        dropped = rows.sent[lost].tolist()
        named = [str(self.table.row_number(row)) if self.labels is None else self.labels[row] for row in dropped]
        causes = listed([self.names[at] for at in np.argsort(-counts, kind="stable") if counts[at]])
        fewest_rows = 3 if self.of_prices else 2
        if len(kept) < fewest_rows:
            detail = f"Only {len(kept)} rows are complete, for lack of {causes}. Remove the sparsest of these assets"
            raise InvalidInput(f"{detail}, or send more complete rows.", self.pointer)
        note = " A return across a gap spans more than one period." if self.of_prices else ""
        detail = (
            f"Rows with missing values were dropped, {len(dropped):,} of {len(gaps):,} ({lost.mean():.0%}), for lack "
            f"of {causes}: {listed(named)}.{note} With missing set to available, they would be used."
        )
        self.warnings.append(Notice("rows_dropped", detail, remedies=(Remedy("missing", "available"),)))
        factors = rows.factors
        if factors is not None:  # A price's return runs from the row kept before it, and so must the factors'.
            spans = np.append(0, kept[:-1] + 1)
            factors = _compounded(factors[: kept[-1] + 1], spans) if self.of_prices else factors[kept]
        return _Rows(rows.values[kept], rows.sent[kept], rows.calendar[kept], factors)

    def _returns(self, rows: _Rows, periods_per_year: float) -> Series:
        """The rows as returns. A gap within an asset's life carries its price forward, or is a return of 0."""
        values = rows.values[:, self.columns]
        filled = np.isnan(values)
        if filled.any():
            begun = np.logical_or.accumulate(~filled)
            ended = np.logical_and.accumulate(filled[::-1])[::-1]
            values = _carried_forward(values) if self.of_prices else np.nan_to_num(values)
            values[~begun | ended] = np.nan
            filled &= begun & ~ended
        ends = slice(1, None) if self.of_prices else slice(None)  # The rows that end a return.
        returns = np.ascontiguousarray(values[1:] / values[:-1] - 1 if self.of_prices else values)
        if len(returns) < 2:
            raise InvalidInput(
                f"A covariance needs at least 2 returns, which is 3 prices, but the history gives {len(returns)}. "
                "Send more rows.",
                self.pointer,
            )
        if (np.abs(returns) > LARGEST_RETURN).any():
            raise InvalidInput(f"A value rises by a factor past {LARGEST_RETURN:g}. Correct it.", self.pointer)
        dates = None if self.labels is None else [self.labels[row] for row in rows.sent[ends]]
        factors = None if rows.factors is None else rows.factors[ends]
        return Series(returns, self.universe.names, filled[ends], dates, rows.calendar[ends], periods_per_year, factors)

    def _refusal(self, rows: _Rows, bad: Mask, fault: str, remedies: Sequence[Remedy] = ()) -> BadValue:
        """The refusal of the oldest `bad` value, which points to where the caller sent it."""
        at, column = divmod(int(bad.argmax()), bad.shape[1])
        row = int(rows.sent[at])
        when = f"row {self.table.row_number(row)}"
        date = None if self.labels is None else self.labels[row]
        if date is not None:
            when += f" ({quoted(date)})"
        fault = f"the value for asset {quoted(self.names[column])} {fault}"
        error = BadValue(f"In {when}, {fault}", self.pointer + self.table.locate(row, column), remedies=remedies)
        error.date = date
        error.fault = fault
        return error


def _carried_forward(prices: Matrix) -> Matrix:
    """Each missing price replaced by the latest before it, if there is one."""
    latest = np.where(np.isnan(prices), 0, np.arange(len(prices))[:, None])
    return np.take_along_axis(prices, np.maximum.accumulate(latest), axis=0)


def _compounded(returns: Matrix, firsts: Indices) -> Matrix:
    """Over each run of rows that begins at one of `firsts`. A missing return counts as 0."""
    growth: Matrix = np.multiply.reduceat(1 + np.nan_to_num(returns), firsts)
    return growth - 1
