"""`riskbudget orders`: from a history and the holdings to an order list."""

import argparse
import sys
from collections.abc import Iterator

import numpy as np

from riskbudget.cli import flags, reason_for
from riskbudget.cli.account import ACCOUNT_FIELDS, MODEL_FIELDS, Requests
from riskbudget.cli.escapes import printable
from riskbudget.cli.inputs import Inputs
from riskbudget.cli.order_output import ORDER_HEADINGS, Answer, document, lines_of_one, lines_of_several, order_rows
from riskbudget.cli.output import merged, money, progress_bar, show
from riskbudget.cli.positions import COLUMN_FIELDS
from riskbudget.errors import Infeasible, InvalidInput, NoSolution, Notice, RiskBudgetError, quoted
from riskbudget.operations.books import SOLVER_EXCESS
from riskbudget.operations.market import Market
from riskbudget.operations.table import JOBS
from riskbudget.schemas.rebalance import RebalanceRequest
from riskbudget.schemas.replies import AccountOrders, Caveat
from riskbudget.schemas.replies.holdings import AccountHoldings


def declare(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Orders in whole lots, from a history and an account: riskbudget orders prices.csv --holdings Positions.csv"
    )
    flags.declare(parser, "the account; its cash and prices come from the files unless given", ACCOUNT_FIELDS)
    positions = parser.add_argument_group("a broker's file in --holdings")
    positions.add_argument("--account", metavar="ID", help="The one account to trade. By default, each in the file.")
    for name, field in COLUMN_FIELDS.items():
        positions.add_argument(flags.flag(name), metavar="HEADING", help=field.description)
    flags.declare(parser, "a model portfolio, in place of a method", MODEL_FIELDS)
    method_fields = {name: field for name, field in flags.METHOD_FIELDS.items() if name != "current_weights"}
    flags.declare_shared(parser, method_fields)
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    with np.errstate(all="ignore"):
        inputs = Inputs(options)
        requests = Requests(inputs, inputs.market())
        if len(requests.accounts) == 1:
            _run_one(inputs, requests)
        else:
            _run_several(inputs, requests)


def _run_one(inputs: Inputs, requests: Requests) -> None:
    answer = _answer(requests, requests.accounts[0])
    warnings = merged(*inputs.warnings, *answer.warnings)
    show(
        inputs.options.format,
        document(answer, requests.market) | {"warnings": warnings},
        [ORDER_HEADINGS, *order_rows(answer)],
        lines_of_one(answer, inputs.period(requests.market.model.series)),
        warnings,
    )


def _run_several(inputs: Inputs, requests: Requests) -> None:
    """An account that is refused does not hold up the others, but the exit status tells of it."""
    market = requests.market
    answers: dict[str, Answer] = {}
    refusals = []
    documents = []
    with progress_bar(len(requests.accounts), "accounts") as advance:
        for count, account in enumerate(requests.accounts, 1):
            name = account.id or ""
            try:
                answers[name] = _answer(requests, account)
                documents.append({"id": account.id} | document(answers[name], market))
            except RiskBudgetError as error:
                refusals.append(f"riskbudget: account {quoted(name)}: {reason_for(error)}")
                documents.append({"id": account.id, "error": error.problem()})
            advance(count)
    shared = merged(*inputs.warnings, *market.warnings)
    rows = [[name, *order] for name, answer in answers.items() for order in order_rows(answer)]
    show(
        inputs.options.format,
        {"accounts": documents, "warnings": shared},
        [["account", *ORDER_HEADINGS], *rows],
        lines_of_several(answers, inputs.period(market.model.series)),
        [*shared, *_own_warnings(answers, shared)],
    )
    for refusal in refusals:
        print(printable(refusal), file=sys.stderr)
    if refusals:
        sys.exit(1)


def _answer(requests: Requests, account: AccountHoldings) -> Answer:
    request = requests.of(account)
    try:
        reply = _rebalance(request, requests.market)
    except InvalidInput as error:
        raise requests.explained(error, request) from None
    if requests.options.strict is None:
        _refuse_a_conflict_over_turnover(request, reply, requests.market)
    doubts = requests.doubts(account)
    if requests.capital is not None:
        doubts += _doubts_of_the_capital(reply)
    return Answer(request, reply, merged(*doubts, *reply.warnings))


def _rebalance(request: RebalanceRequest, market: Market) -> AccountOrders:
    reply = JOBS["rebalance"].answer(request, market)
    assert isinstance(reply, AccountOrders)
    return reply


def _refuse_a_conflict_over_turnover(request: RebalanceRequest, reply: AccountOrders, market: Market) -> None:
    """By default only whole lots may break a limit. `strict: false` also lifts one on turnover, however far."""
    if all(row.holds for row in reply.limits if row.kind == "max_turnover"):
        return
    try:
        _rebalance(request.model_copy(update={"strict": True}), market)
    except (Infeasible, NoSolution) as refusal:
        if "min_turnover" in (refusal.attainable or {}):
            raise


def _own_warnings(answers: dict[str, Answer], shared: list[Caveat]) -> Iterator[Caveat]:
    """Those that are not about the files, under their account's name."""
    said = {each.detail for each in shared}
    for name, answer in answers.items():
        for each in answer.warnings:
            if each.detail not in said:
                yield Caveat(code=each.code, detail=f"account {quoted(name)}: {each.detail}")


def _doubts_of_the_capital(reply: AccountOrders) -> list[Notice]:
    """Where the holdings are worth more than --capital, the likelier cause is that it counts only the cash."""
    assert reply.before is not None
    assert reply.target is not None
    invested = float(reply.before.weights.sum())
    if invested <= 1 + SOLVER_EXCESS or reply.target.cash_weight < -SOLVER_EXCESS:
        return []
    detail = (
        f"The holdings are worth {money(invested * reply.value)}, more than the capital, so the orders raise the "
        "difference. --capital is the cash plus the holdings."
    )
    return [Notice("holdings_exceed_capital", detail)]
