"""`riskbudget orders` and `backtest`, and the files that flags name."""

import io
import json
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from riskbudget.cli import main
from riskbudget.client import Client
from tests.harness import ROOT

PRICES, QUOTES, HOLDINGS = (ROOT / f"examples/{name}.csv" for name in ("prices", "quotes", "holdings"))
BOOK = [QUOTES, "--missing", "available", "--holdings", HOLDINGS, "--capital", 100_000]
WEEKLY = pd.read_csv(PRICES, index_col=0)


@pytest.fixture
def printed(capsys):
    def run(*arguments):
        main(list(map(str, arguments)))
        return capsys.readouterr()

    return run


@pytest.fixture
def answer(printed):
    return lambda *arguments: json.loads(printed(*arguments, "--format", "json").out)


def codes(reply):
    return [warning["code"] for warning in reply["warnings"]]


def test_orders_are_those_of_the_route(api, answer):
    closes = pd.read_csv(QUOTES, header=[0, 1], index_col=0)["Close"]
    held, last = pd.read_csv(HOLDINGS, index_col=0)["Quantity"].reindex(closes.columns, fill_value=0), closes.iloc[-1]
    market, current = {"history": {"prices": closes, "missing": "available"}}, held * last / 100_000
    account = {"holdings": held, "cash": 100_000 - held @ last, "prices": last, "lot_sizes": 5, "fees": 0.001}
    with Client(api.url) as client:
        target = {"method": "risk-budget", "constraints": {"max_turnover": 0.3}}
        trades = client.rebalance(**market, **account, target=target)
        before = client.decompose(**market, weights=current)
    reply = answer("orders", *BOOK, "--max-turnover", 0.3, "--lot-sizes", 5, "--fees", 0.001)
    assert reply["orders"] == [vars(order) for order in trades.orders] != []
    assert reply["target"]["summary"]["turnover"] == pytest.approx(0.3)
    assert reply["summary"]["turnover"] <= 0.3
    assert_allclose(reply["before"]["risk"]["relative"], before.risk.relative)
    assert_allclose(reply["after"]["risk"]["relative"], trades.risk.relative)


def test_an_accounts_fields_are_flags(answer):
    account = [*BOOK[: BOOK.index("--capital")], *BOOK[BOOK.index("--capital") + 2 :], "--cash", 5000]
    reply = answer("orders", *account, "--no-sell", "STOCKS,BONDS", "--exclude", "TECH", "--min-cash", 1000)
    assert [(order["side"], order["asset"]) for order in reply["orders"] if order["side"] == "sell"] == [
        ("sell", "TECH")
    ]
    assert reply["cash"] >= 1000
    model = answer("orders", *account, "--weights", '{"STOCKS": 0.6, "BONDS": 0.4}', "--other-holdings", "sell")
    assert dict(zip(model["assets"], model["target"]["weights"], strict=True)) == {
        "STOCKS": 0.6,
        "BONDS": 0.4,
        "TECH": 0,
    }


def test_a_turnover_limit_gives_way_only_when_asked_to(answer):
    conflicting = ["orders", *BOOK, "--max-weights", 0.3, "--max-turnover", 0.01]
    with pytest.raises(SystemExit, match="Attainable: min_turnover"):
        answer(*conflicting)
    reply = answer(*conflicting, "--strict", "false")
    assert max(reply["weights"]) <= 0.3
    assert ["max_turnover" in each["detail"] for each in reply["warnings"] if each["code"] == "limit_broken"] == [True]


def test_the_table_shows_each_limit_before_and_after(printed, answer):
    arguments = ["orders", *BOOK, "--max-weights", 0.3, "--no-sell", "STOCKS", "--min-cash", 2000]
    reply = answer(*arguments)
    lines = [line.split() for line in printed(*arguments).out.splitlines()]
    held = f"{reply['before']['weights'][reply['assets'].index('STOCKS')]:.2%}"
    assert ["max_weights", "STOCKS", "30.00%", held, held, "missed"] in lines
    assert ["min_cash", "2,000.00", "13,744.30", f"{reply['cash']:,.2f}"] in lines


def test_after_is_in_the_methods_measure_and_risk_in_volatility(answer):
    reply = answer("orders", PRICES, "--capital", 1e6, "--risk-measure", "cvar", "--universe", "Gold,Credit")
    returns = WEEKLY[reply["assets"]].pct_change().dropna() @ reply["weights"]
    assert reply["risk"]["total"] == pytest.approx(returns.std())
    assert reply["after"]["risk"]["total"] == pytest.approx(-returns.nsmallest(len(returns) // 20).mean())


def test_the_order_list_is_csv(printed, answer):
    rows = pd.read_csv(io.StringIO(printed("orders", *BOOK, "--format", "csv").out))
    assert rows.drop(columns="price").to_dict("list") == {
        name: pytest.approx(column)
        for name, column in pd.DataFrame(answer("orders", *BOOK)["orders"]).to_dict("list").items()
    }
    assert_allclose(rows.quantity * rows.price, rows.value)


def test_lots_keep_the_bounds_or_say_that_they_cannot(answer):
    coarse = [*BOOK, "--lot-sizes", '{"BONDS": 100}']
    assert max(answer("orders", *coarse, "--max-weights", 0.42)["weights"]) <= 0.42
    pinned = {"groups": {"safe": {"min": 0.45, "max": 0.45}}, "max_weights": 0.5}
    reply = answer("orders", *coarse, "--groups", '{"safe": ["BONDS"]}', "--constraints", json.dumps(pinned))
    assert max(reply["weights"]) <= 0.5
    assert ["groups 'safe'" in each["detail"] for each in reply["warnings"] if each["code"] == "limit_broken"] == [True]


def test_orders_borrow_only_when_the_weights_do(answer):
    assert answer("orders", *BOOK, "--target-volatility", 0.5)["cash"] >= 0
    assert -50_000 <= answer("orders", *BOOK, "--total-weight", 1.5)["cash"] < -49_000


def test_a_capital_below_the_holdings_is_doubted(answer):
    assert "holdings_exceed_capital" in codes(answer("orders", *BOOK, "--capital", 20_000))
    assert "holdings_exceed_capital" not in codes(answer("orders", *BOOK))


def test_multipliers_count_in_the_current_weights(answer):
    reply = answer("orders", PRICES, "--capital", 1e6, "--holdings", '{"Gold": 2}', "--multipliers", '{"Gold": 10}')
    assert reply["before"]["weights"][-1] == pytest.approx(20 * WEEKLY.Gold.iloc[-1] / 1e6)


def test_an_ended_asset_needs_a_price(answer, tmp_path):
    WEEKLY.assign(Gold=WEEKLY.Gold[:-30]).to_csv(path := tmp_path / "ended.csv")
    arguments = ["orders", path, "--missing", "available", "--capital", 1e6]
    with pytest.raises(SystemExit, match="no price to trade 'Gold'"):
        answer(*arguments)
    assert answer(*arguments, "--prices", '{"Gold": 2000}')["prices"] == [*WEEKLY.iloc[-1, :-1], 2000]
    assert "Gold" not in answer(*arguments, "--ignore-columns", "Gold")["assets"]


def test_budgets_come_from_a_file_by_name(answer, tmp_path):
    budgets = pd.Series([0.3, 0.2, 0.1, 0.2, 0.15, 0.05], WEEKLY.columns)
    budgets[::-1].to_csv(path := tmp_path / "budgets.csv", sep=";", decimal=",", header=False)
    assert_allclose(answer("allocate", PRICES, "--budgets", path)["risk"]["relative"], budgets)


@pytest.mark.parametrize("command", [["allocate"], ["orders", "--capital", 1e6], ["backtest", "--window", 250]])
def test_figures_name_their_period(printed, command):
    assert "for one period" in printed(*command, PRICES).out
    annual = printed(*command, PRICES, "--periods-per-year", "auto").out
    assert "annual" in annual
    assert "one period" not in annual


def test_a_backtest_is_the_services(api, answer, printed):
    walk = ["--window", 104, "--rebalance-every", 26, "--trading-cost", 0.001, "--capital", 100, "--max-weights", 0.3]
    strategy = {"name": "min-variance", "method": "min-variance", "constraints": {"max_weights": 0.3}}
    with Client(api.url) as client:
        expected = client.backtest(
            history={"prices": WEEKLY},
            window=104,
            rebalance_every=26,
            trading_cost=0.001,
            capital=100,
            strategies=[strategy],
        ).strategies[0]
    arguments = ["backtest", PRICES, *walk, "--method", "min-variance"]
    assert_allclose(answer(*arguments)["strategies"][0]["growth"], expected.growth)
    assert_allclose(pd.read_csv(io.StringIO(printed(*arguments, "--format", "csv").out))["return"], expected.returns)
    assert f"{expected.statistics.max_drawdown:.2%}" in printed(*arguments).out


def test_progress_shows_only_on_a_terminal(printed, monkeypatch):
    piped = printed("backtest", PRICES, "--window", 256)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    watched = printed("backtest", PRICES, "--window", 256)
    assert (piped.out, piped.err) == (watched.out, "")
    assert " 50% of 4 rebalances" in watched.err


def test_factors_are_matched_by_date(api, answer, tmp_path):
    returns = WEEKLY.pct_change().dropna()
    factors = pd.DataFrame({"stocks": returns.iloc[:, :3].mean(axis=1), "Gold": returns.Gold})
    WEEKLY[10:-10].to_csv(history := tmp_path / "prices.csv")
    saved = (100 * factors).set_axis(pd.to_datetime(factors.index).strftime("%Y%m%d"))[::-1]
    saved.to_csv(path := tmp_path / "factors.csv")
    (budgets := tmp_path / "budgets.csv").write_text("Gold,30%\nstocks,70%")
    with Client(api.url) as client:
        sent = {"prices": WEEKLY[10:-10], "factor_returns": factors[10:-10]}
        expected = client.allocate("factor-risk-budget", history=sent, factor_budgets=[0.7, 0.3])
    method = ["--method", "factor-risk-budget", "--factor-returns", path, "--factor-budgets", budgets]
    assert answer("allocate", history, *method)["warnings"][0]["detail"].startswith("--factor-returns")
    method += ["--factor-options", '{"unit": "percent"}']
    assert_allclose(answer("allocate", history, *method)["weights"], expected.weights, atol=1e-8)
    assert_allclose(answer("orders", history, *method, "--capital", 1e9)["weights"], expected.weights, atol=1e-4)
    assert np.size(answer("backtest", history, *method, "--window", 238)["strategies"][0]["rebalances"]) == 2
    WEEKLY[::2].to_csv(history)
    with pytest.raises(SystemExit, match="span different periods"):
        answer("allocate", history, *method)
    saved[5:].to_csv(path)
    with pytest.raises(SystemExit, match="has no return for"):
        answer("allocate", PRICES, *method)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["orders", PRICES, "--capital", 1, "--holdings", HOLDINGS], "holdings.csv, cell A2: There is no asset"),
        (["orders", *BOOK, "--max-weights", 0.3, "--max-turnover", 0.01, "--strict"], "Attainable: min_turnover"),
        (["allocate", PRICES, "--max-gross", 1, "--constraints", '{"max_gross": 2}'], "given both"),
        (["backtest", PRICES, "--window", 9, "--strategies", "[]", "--method", "hrp"], "its own method"),
        (["backtest", QUOTES, "--window", 9], "Cell .*is missing"),
    ],
)
def test_a_fault_names_its_cause(printed, arguments, words):
    with pytest.raises(SystemExit, match=words):
        printed(*arguments)
