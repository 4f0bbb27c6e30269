"""A strategy's record, summed up from the legs of its walk."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import orjson

from riskbudget.core.backtest import drawdowns, performance
from riskbudget.errors import InvalidInput, Notice
from riskbudget.operations.backtests.leg import Figures, Leg
from riskbudget.operations.backtests.strategy import Run
from riskbudget.schemas.replies import StrategyResult


def result(run: Run, legs: Sequence[Leg]) -> dict[str, Any]:
    """The fields of a `StrategyResult`, ready to be written."""
    returns = np.array([each for leg in legs for each in leg.account.returns])
    with np.errstate(over="ignore"):
        growth = np.cumprod(1 + returns)
    if not growth.max() < 1e100:
        raise InvalidInput("The returns compound past 1e100. Send fractions, not percent or prices.", "/history")
    figures = [each for leg in legs for each in leg.figures]
    failures = [each for leg in legs for each in leg.failures]
    events = [*run.timeline.events, *(each for leg in legs for each in leg.events)]
    worst, attempts = drawdowns(returns)[:5], len(figures) + len(failures)
    dates = run.timeline.dates[run.request.window - 1 :]
    fields = {
        "name": run.strategy.name,
        "returns": returns,
        "growth": growth * (run.base.capital or 1.0),
        "statistics": {
            **performance(returns, run.year, run.rate)._asdict(),
            "max_drawdown": worst[0].depth if worst else 0.0,
            "turnover": sum(each.turnover for each in figures) / attempts,
            "weight_gini": _mean(each.weight_gini for each in figures),
            "risk_gini": _mean(each.risk_gini for each in figures),
        },
        "drawdowns": [
            {"depth": depth, "peak": dates[peak], "trough": dates[low], "recovery": end and dates[end]}
            for depth, peak, low, end in worst
        ],
        "rebalances": [],
        "failures": failures,
        "events": sorted(events, key=lambda each: each["period"]),
        "cohorts": run.request.hold_for and _cohorts(figures),
        "warnings": [*run.warnings, *_warnings(legs, len(failures), attempts)],
    }
    rebalances = b",".join(each for leg in legs for each in leg.rebalances)
    return vars(StrategyResult.model_validate(fields)) | {"rebalances": orjson.Fragment(b"[%b]" % rebalances)}


def _warnings(legs: Sequence[Leg], failures: int, attempts: int) -> list[Notice]:
    warned = sum((leg.warned for leg in legs), Counter[str]())
    warnings = [Notice(code, f"At {times} of {attempts} rebalances.") for code, times in warned.items()]
    if failures:
        warnings.append(Notice("rebalances_failed", f"{failures} of {attempts} kept the holdings."))
    if legs[-1].account.ruined:
        warnings.append(Notice("ruined", "The strategy lost all its capital. Its later returns are 0."))
    return warnings


def _cohorts(figures: Sequence[Figures]) -> dict[str, Any]:
    held = [each.cohort for each in figures if each.cohort is not None]
    means = {
        name: _mean(getattr(each, name) for each in held) for name in ("annual_return", "volatility", "sharpe_ratio")
    }
    ginis = _mean(each.weight_gini for each in figures if each.cohort is not None)
    return {**means, "count": len(held), "weight_gini": ginis, "returns": [each.total_return for each in held]}


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) / len(known) if known else None
