"""Seeded synthetic accounts, each reply carried out in the tests' own arithmetic."""

from collections import Counter

import numpy as np
import pytest

from riskbudget.errors import RiskBudgetError
from tests.accounts import METHODS, account, answer, replay, sent_back
from tests.harness import codes
from tests.ledger import Ledger


def outcome_of(request):
    """Replay the reply, or else the reply to each `attainable` figure of the refusal."""
    try:
        reply = answer(request)
    except RiskBudgetError as error:
        refusal = error
    else:
        replay(request, reply)
        return reply["outcome"]
    assert refusal.code in ("infeasible", "no_solution"), refusal.detail
    for figure, value in (refusal.attainable or {}).items():
        eased = sent_back(request, figure, value)
        replay(eased, answer(eased))
    return "attainable" if refusal.attainable else "refused"


@pytest.mark.parametrize("first", range(0, 2000, 500))
def test_no_hard_limit_is_broken(first):
    outcomes, traded = Counter(), set()
    for seed in range(first, first + 500):
        request = account(seed)
        try:
            outcome = outcome_of(request)
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
        outcomes[outcome] += 1
        if outcome == "trade":
            traded.add(request["target"].get("method", "model"))
    assert traded == METHODS.keys()
    assert outcomes["trade"] >= 375
    assert min(outcomes["attainable"], outcomes["within_band"]) >= 3


def refilled(seed):
    """The outcome of asking again, with a band, once the orders are filled. None if there were no such orders."""
    request = account(seed, lot_weights=(1e-5, 1e-3)) | {"brief": False, "strict": True}
    request["band"] = {"weights": 0.02} if seed % 2 else {"weights": 0.02, "risk_shares": 0.1}
    # A return net of costs is easier to earn once they are paid, so that target moves with the holdings.
    request["target"].pop("transaction_cost", None)
    try:
        reply = answer(request)
    except RiskBudgetError:
        return None
    replay(request, reply)
    ledger = Ledger(request)
    holdings = dict(request.get("holdings", {}))
    for order in reply["orders"]:
        sign = 1 if order["side"].startswith("buy") else -1
        holdings[order["asset"]] = round(holdings.get(order["asset"], 0) + sign * order["quantity"], 9)
    again = request | {"holdings": holdings, "cash": reply["cash"], "cash_flow": 0}

    turnover = np.abs(ledger.aim(reply) - ledger.before).sum()
    traded = np.abs(ledger.aim(reply) - ledger.before) + ledger.lots * ledger.unit
    caps = ledger.column(request.get("max_trade_value"), np.inf) / ledger.value
    if turnover >= ledger.constraints.get("max_turnover", np.inf) - 1e-6 or (traded >= caps).any():
        return "held_back"
    second = answer(again)
    replay(again, second)
    assert second["outcome"] == "within_band", (seed, codes(reply), second["orders"])
    return second["outcome"]


def test_filled_orders_leave_the_account_within_its_band():
    outcomes = Counter(refilled(seed) for seed in range(10_000, 10_200))
    assert outcomes["within_band"] >= 100


@pytest.mark.parametrize(
    "damage",
    [
        lambda request, reply: request.update(no_buy=["A"]),
        lambda request, reply: request.update(exclude=["B"]),
        lambda request, reply: request.update(max_trade_value=100),
        lambda request, reply: request.update(min_trade_value=5000),
        lambda request, reply: request.update(lot_sizes=7),
        lambda request, reply: request.update(min_cash=500),
        lambda request, reply: request["target"].update(constraints={"max_turnover": 0.1}),
        lambda request, reply: request["target"].update(constraints={"max_weights": 0.4}),
        lambda request, reply: reply.update(cash=reply["cash"] + 0.01),
        lambda request, reply: reply["orders"].pop(),
    ],
)
def test_the_replay_notices(damage):
    request = {"assets": ["A", "B"], "covariance": [[0.04, 0], [0, 0.01]], "prices": {"A": 10, "B": 20}, "cash": 2000}
    request["target"] = {"weights": {"A": 0.5, "B": 0.5}}
    reply = answer(request)
    replay(request, reply)
    damage(request, reply)
    with pytest.raises(AssertionError):
        replay(request, reply)
