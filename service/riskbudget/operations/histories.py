"""The field `history`: read into a series, and estimated into a risk model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from riskbudget.core.covariance import ILL_CONDITIONED, check_covariance, check_factor_model
from riskbudget.core.estimators import FactorFit, Moments, estimate, fit_factors
from riskbudget.core.estimators.shrinkage import SHRINKERS
from riskbudget.core.estimators.unequal_histories import stambaugh
from riskbudget.errors import InvalidInput, Notice, Remedy, listed, quoted
from riskbudget.ingest.history import HistoryReading, read_history
from riskbudget.ingest.labels import Universe
from riskbudget.ingest.series import Series
from riskbudget.operations.inputs import Factors, RiskInputs
from riskbudget.schemas.market import History


def from_history(history: History, assets: Sequence[str] | None) -> RiskInputs:
    universe, series = read_series(history, assets)
    inputs = estimated(universe, series, history)
    warnings = [_with_remedy(each, inputs, history) for each in inputs.warnings]
    return replace(inputs, warnings=(*series.warnings, *_unequal_histories(series), *warnings))


def read_series(
    history: History, assets: Sequence[str] | None, *, in_sequence: bool = False
) -> tuple[Universe, Series]:
    """The returns, with nothing estimated. `in_sequence` says that the caller depends on the order of the rows."""
    table = history.returns or history.prices
    if table is None or (history.returns and history.prices):
        raise InvalidInput("history needs exactly one of returns and prices.", "/history")
    if (history.estimator == "ewma") != (history.half_life is not None):
        fault = (
            "ewma needs a half_life, in periods." if history.half_life is None else "half_life needs estimator ewma."
        )
        raise InvalidInput(f"{fault} Send both or neither.", "/history/half_life")
    if history.factor_returns is not None and history.estimator != "sample":
        detail = f"factor_returns are fitted by least squares, so estimator {history.estimator} has no effect."
        raise InvalidInput(f"{detail} Drop one of the two.", "/history/estimator")
    universe = Universe.first_named(table.values.shape[1], assets, table.columns)
    reading = HistoryReading(
        "returns" if history.returns else "prices",
        None if history.dates is None else [str(date) for date in history.dates],
        history.date_order,
        history.missing,
        history.resample,
        history.periods_per_year,
        history.factor_returns,
        in_sequence or history.prices is not None or history.estimator == "ewma" or history.missing == "available",
    )
    return universe, read_history(table, universe, reading)


def estimated(universe: Universe, series: Series, history: History) -> RiskInputs:
    """The sample estimator uses every return. The others need periods common to all."""
    found: Moments | FactorFit
    dropped: tuple[Notice, ...] = ()
    if uses_every_return(history) and series.is_ragged:
        found = stambaugh(series.returns, series.names)
        observations = int(np.count_nonzero(series.alive.any(axis=1)))
    else:
        common = complete_periods(series)
        dropped = common.warnings
        observations = len(common.returns)
        if common.factors is None:
            found = estimate(common.returns, history.estimator, history.half_life)
        else:
            found = fit_factors(common.returns, common.factors)
    inputs = annualised(found, universe, history, series.periods_per_year)
    return replace(inputs, warnings=(*dropped, *inputs.warnings), series=series, observations=observations)


def uses_every_return(history: History) -> bool:
    return history.estimator == "sample" and history.factor_returns is None


def annualised(found: Moments | FactorFit, universe: Universe, history: History, year: float) -> RiskInputs:
    """An estimate for one period, as a checked risk model for `year` of them."""
    factors = None
    shrinkage = None
    try:
        if isinstance(found, Moments):
            checked = check_covariance(year * found.covariance, universe.given)
            shrinkage = found.shrinkage
        else:
            assert history.factor_returns is not None
            names = Universe(len(found.factor_covariance), history.factor_returns.columns, "factor").names
            factors = Factors(names, found.loadings, year * found.factor_covariance)
            specific = year * found.specific_variances
            checked = check_factor_model(factors.loadings, factors.covariance, specific, universe.given)
    except InvalidInput as error:
        raise InvalidInput(error.detail, "/history") from None
    return RiskInputs(
        universe,
        checked.risk,
        checked.condition_number,
        checked.warnings,
        "/history",
        factors,
        means=year * found.means,
        shrinkage=shrinkage,
        estimator=history.estimator,
    )


def complete_periods(series: Series) -> Series:
    """The periods in which every asset is alive, if there are enough to estimate from."""
    if len(series.common.returns) < 2:
        raise InvalidInput(
            "The assets are alive together for fewer than 2 returns, and this request needs such periods. Leave out "
            f"the shortest histories among {listed(series.shortest_first() or series.names)}.",
            "/history",
        )
    return series.common


def _unequal_histories(series: Series) -> list[Notice]:
    if not series.is_ragged:
        return []
    lengths = series.alive.sum(axis=0)
    firsts = series.alive.argmax(axis=0)
    shortest = [at for at in np.argsort(lengths, kind="stable")[:5] if lengths[at] < lengths.max()]
    spans = ", ".join(
        f"{quoted(series.names[at])} has {lengths[at]:,} from {series.when(firsts[at])}" for at in shortest
    )
    detail = f"The histories differ. The longest has {lengths.max():,} returns{', while ' if spans else ''}{spans}."
    stops = firsts + lengths
    ended = np.flatnonzero(stops < stops.max())
    if len(ended):
        ends = ", ".join(f"{quoted(series.names[at])} at {series.when(stops[at] - 1)}" for at in ended[:20])
        more = f" and {len(ended) - 20:,} more" if len(ended) > 20 else ""
        detail += f" Some have ended, yet can still be given a weight: {ends}{more}."
    return [Notice("unequal_histories", detail, tuple(series.shortest_first()))]


def _with_remedy(warning: Notice, inputs: RiskInputs, history: History) -> Notice:
    """An estimator is recommended only once it has been seen to cure these returns."""
    series = inputs.series
    if warning.code != "ill_conditioned" or series is None or history.factor_returns is not None:
        return warning
    if inputs.risk.variances.all() and len(series.common.returns) >= 2:
        for name in SHRINKERS:
            if name == history.estimator:
                continue
            trial = annualised(estimate(series.common.returns, name), inputs.universe, history, series.periods_per_year)
            if trial.condition_number < ILL_CONDITIONED:
                detail = f"{warning.detail} The estimator {name} avoids that."
                return replace(warning, detail=detail, remedies=(Remedy("estimator", name),))
    return warning
