"""Each measure on scenarios: the whole request against skfolio's fit alone, and its growth with the periods."""

import warnings

import numpy as np
from skfolio import RiskMeasure
from skfolio.optimization import RiskBudgeting

from benchmarks.common import HAVE_DATA, Caller, Service, heading, interleaved, ms, ratio, row, weights_in
from tests import markets, real_data
from tests.harness import encode
from tests.scenarios import NAMES, measured

IN_SKFOLIO = {
    "cvar": RiskMeasure.CVAR,
    "evar": RiskMeasure.EVAR,
    "cdar": RiskMeasure.CDAR,
    "mad": RiskMeasure.MEAN_ABSOLUTE_DEVIATION,
    "semi_deviation": RiskMeasure.SEMI_DEVIATION,
    "worst_loss": RiskMeasure.WORST_REALIZATION,
    "max_drawdown": RiskMeasure.MAX_DRAWDOWN,
    "ulcer": RiskMeasure.ULCER_INDEX,
}


def theirs(name, returns):
    with warnings.catch_warnings(action="ignore"):
        try:
            return RiskBudgeting(risk_measure=IN_SKFOLIO[name]).fit(returns).weights_
        except Exception:  # Its solver gives up on some measures.
            return None


def objective(name, returns, weights):
    return np.log(measured(name, returns, weights)) - np.log(weights).mean()


def main():
    lead = "skfolio's objective above ours"
    heading(
        "Risk measures", "measure", "whole request", "skfolio's fit", "speed-up", lead, "on FTSE", "10× the periods"
    )
    long = markets.history(np.random.default_rng(0), 5960, 82) - 0.002
    real = [real_data.table(f"bruni/{name}100_weekly_returns.csv") for name in ("NASDAQ", "FTSE") * HAVE_DATA]
    histories = real or [long[:596], long[:717]]
    with Service() as service:
        caller = Caller(service.port)
        for name in NAMES:

            def ours(returns, name=name):
                body = encode({"history": {"returns": returns}, "risk_measure": name})
                return lambda: weights_in(caller.post("risk-budget", body))

            (short_time, long_time), _ = interleaved([ours(long[:596]), ours(long)], rounds=3)
            growth, peer = ratio(long_time / short_time), [lambda name=name: theirs(name, histories[0])]
            times, weights = interleaved([ours(histories[0]), *peer * (name in IN_SKFOLIO)], rounds=3)
            if name not in IN_SKFOLIO:
                row(name, ms(times[0]), "", "", "", "", growth)
                continue
            pairs = (weights, (ours(histories[1])(), theirs(name, histories[1])))
            gaps = [
                "it fails" if other is None else float(objective(name, returns, other) - objective(name, returns, own))
                for returns, (own, other) in zip(histories, pairs, strict=True)
            ]
            row(name, ms(times[0]), ms(times[1]), ratio(times[1] / times[0]), *gaps, growth)
