"""A strategy's record, summed up from its checkpoints."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import orjson

from riskbudget.core.backtest import drawdowns, performance
from riskbudget.errors import InvalidInput, Notice
from riskbudget.operations.backtests.checkpoint import Checkpoint, RebalanceFigures
from riskbudget.operations.backtests.strategy import StrategyRules
from riskbudget.schemas.replies import StrategyResult

DRAWDOWNS_REPORTED = 5


def strategy_result(rules: StrategyRules, checkpoints: Sequence[Checkpoint]) -> dict[str, Any]:
    """The fields of a `StrategyResult`, ready to be written."""
    returns = np.array([each for checkpoint in checkpoints for each in checkpoint.account.returns])
    with np.errstate(over="ignore"):
        growth = np.cumprod(1 + returns)
    if not growth.max() < 1e100:
        raise InvalidInput("The returns compound past 1e100. Send fractions, not percent or prices.", "/history")
    figures = [each for checkpoint in checkpoints for each in checkpoint.figures]
    failures = [each for checkpoint in checkpoints for each in checkpoint.failures]
    events = [*rules.timeline.events, *(each for checkpoint in checkpoints for each in checkpoint.events)]
    worst = drawdowns(returns)[:DRAWDOWNS_REPORTED]
    attempts = len(figures) + len(failures)
    dates = rules.timeline.dates[rules.request.window - 1 :]
    fields = {
        "name": rules.strategy.name,
        "returns": returns,
        "growth": growth * (rules.base.capital or 1.0),
        "statistics": {
            **performance(returns, rules.periods_per_year, rules.risk_free_rate)._asdict(),
            "max_drawdown": worst[0].depth if worst else 0.0,
            "turnover": sum(each.turnover for each in figures) / attempts,
            "weight_gini": _mean(each.weight_gini for each in figures),
            "risk_gini": _mean(each.risk_gini for each in figures),
        },
        "drawdowns": [
            {"depth": depth, "peak": dates[peak], "trough": dates[low], "recovery": None if end is None else dates[end]}
            for depth, peak, low, end in worst
        ],
        "rebalances": [],
        "failures": failures,
        "events": sorted(events, key=lambda each: each["period"]),
        "cohorts": None if rules.request.hold_for is None else _cohorts(figures),
        "warnings": [*rules.warnings, *_warnings(checkpoints, len(failures), attempts)],
    }
    # These are JSON already, so they go in after the check.
    rebalances = b",".join(each for checkpoint in checkpoints for each in checkpoint.rebalances)
    return vars(StrategyResult.model_validate(fields)) | {"rebalances": orjson.Fragment(b"[%b]" % rebalances)}


def _warnings(checkpoints: Sequence[Checkpoint], failures: int, attempts: int) -> list[Notice]:
    warned = sum((checkpoint.warned for checkpoint in checkpoints), Counter[str]())
    warnings = [Notice(code, f"At {times} of {attempts} rebalances.") for code, times in warned.items()]
    if failures:
        warnings.append(Notice("rebalances_failed", f"{failures} of {attempts} kept the holdings."))
    if checkpoints[-1].account.ruined:
        warnings.append(Notice("ruined", "The strategy lost all its capital. Its later returns are 0."))
    return warnings


def _cohorts(figures: Sequence[RebalanceFigures]) -> dict[str, Any]:
    """The means over the portfolios that could be held for all of `hold_for`."""
    held = [each.cohort for each in figures if each.cohort is not None]
    means = {
        name: _mean(getattr(each, name) for each in held) for name in ("annual_return", "volatility", "sharpe_ratio")
    }
    ginis = _mean(each.weight_gini for each in figures if each.cohort is not None)
    return {**means, "count": len(held), "weight_gini": ginis, "returns": [each.total_return for each in held]}


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) / len(known) if known else None
