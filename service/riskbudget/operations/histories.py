"""The field `history`: read into a series, and estimated into a risk model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from riskbudget.core.covariance import ILL_CONDITIONED, Checked, check_covariance, check_factor_model
from riskbudget.core.estimators import SHRINKERS, Moments, estimate, fit_factors
from riskbudget.core.estimators.unequal_histories import stambaugh
from riskbudget.errors import InvalidInput, Notice, listed, quoted
from riskbudget.ingest.history import Reading, read_history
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
    reading = Reading(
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


def estimated(universe: Universe, series: Series, history: History, *, use_all: bool = True) -> RiskInputs:
    """The sample estimator uses every return, unless `use_all` is off. The others need periods common to all."""
    if history.factor_returns is not None:
        return _factor_model(universe, series, history.factor_returns.columns)
    if use_all and history.estimator == "sample" and series.is_ragged:
        moments, dropped = stambaugh(series.returns, series.names), list[Notice]()
        observations = int(np.count_nonzero(series.alive.any(axis=1)))
    else:
        common = complete_periods(series)
        moments, dropped = estimate(common.returns, history.estimator, history.half_life), list(common.warnings)
        observations = len(common.returns)
    checked, means = _checked(moments, series, universe), moments.means * series.periods_per_year
    warnings = (*dropped, *checked.warnings)
    inputs = RiskInputs(universe, checked.risk, checked.condition_number, warnings, "/history")
    return replace(inputs, series=series, means=means, shrinkage=moments.shrinkage, observations=observations)


def complete_periods(series: Series) -> Series:
    if len(series.common.returns) < 2:
        raise InvalidInput(
            "The assets are alive together for fewer than 2 returns, and this request needs such periods. Leave out "
            f"the shortest histories among {listed(series.shortest_first() or series.names)}.",
            "/history",
        )
    return series.common


def _checked(moments: Moments, series: Series, universe: Universe) -> Checked:
    try:
        return check_covariance(moments.covariance * series.periods_per_year, universe.given)
    except InvalidInput as error:
        raise InvalidInput(error.detail, "/history") from None


def _factor_model(universe: Universe, series: Series, names: Sequence[str] | None) -> RiskInputs:
    common, year = complete_periods(series), series.periods_per_year
    assert common.factors is not None
    fit = fit_factors(common.returns, common.factors)
    named = Universe(common.factors.shape[1], names, "factor").names
    factors = Factors(named, fit.loadings, year * fit.factor_covariance)
    try:
        checked = check_factor_model(fit.loadings, factors.covariance, year * fit.specific_variances, universe.given)
    except InvalidInput as error:
        raise InvalidInput(error.detail, "/history") from None
    warnings = (*common.warnings, *checked.warnings)
    inputs = RiskInputs(universe, checked.risk, checked.condition_number, warnings, "/history", factors)
    return replace(inputs, series=series, means=year * fit.means, observations=len(common.returns))


def _unequal_histories(series: Series) -> list[Notice]:
    if not series.is_ragged:
        return []
    lengths, firsts = series.alive.sum(axis=0), series.alive.argmax(axis=0)
    shortest = [at for at in np.argsort(lengths, kind="stable")[:5] if lengths[at] < lengths.max()]
    spans = ", ".join(
        f"{quoted(series.names[at])} has {lengths[at]:,} from {series.when(firsts[at])}" for at in shortest
    )
    detail = f"The histories differ. The longest has {lengths.max():,} returns{', while ' if spans else ''}{spans}."
    stops = firsts + lengths
    if len(ended := np.flatnonzero(stops < stops.max())):
        ends = ", ".join(f"{quoted(series.names[at])} at {series.when(stops[at] - 1)}" for at in ended[:20])
        more = f" and {len(ended) - 20:,} more" if len(ended) > 20 else ""
        detail += f" Some have ended, yet can still be given a weight: {ends}{more}."
    return [Notice("unequal_histories", detail)]


def _with_remedy(warning: Notice, inputs: RiskInputs, history: History) -> Notice:
    """An estimator is recommended only once it has been seen to cure these returns."""
    series = inputs.series
    if warning.code != "ill_conditioned" or series is None or history.factor_returns is not None:
        return warning
    if inputs.risk.variances.all() and len(series.common.returns) >= 2:
        for name in (name for name in SHRINKERS if name != history.estimator):
            trial = _checked(estimate(series.common.returns, name), series, inputs.universe)
            if trial.condition_number < ILL_CONDITIONED:
                return replace(warning, detail=f"{warning.detail} The estimator {name} avoids that.")
    return warning
