"""The command on synthetic files of brokers and index makers."""

import csv
import io
import json
import sys

import pytest

from riskbudget.cli import main
from tests.harness import ROOT
from tests.inputs.test_files import workbook

HISTORY = [ROOT / "examples/quotes.csv", "--missing", "available"]
POSITIONS, HOLDINGS = (ROOT / f"examples/{name}.csv" for name in ("positions", "holdings"))
ACCOUNTS = """Account,Symbol,Quantity,Price,Market Value
007,STOCKS,100,400.00,40000.00
007,Cash,,,5000.00
=1+1,BONDS,300,95.47,28641.00
=1+1,Cash,,,100.00
009,OTHER,10,20.00,200.00
009,Cash,,,9000.00
"""
SHORT = "Symbol,Name,Quantity\nSTOCKS,Stock fund,100\nOTHER,Another fund,-2\nCash,,500\n"
INDEX = """Synthetic Index Fund
Ticker,Name,Weight (%),Shares
STOCKS,Stock fund,60.00,10
BONDS,Bond fund,30.00,20
OTHER,Another fund,10.00,30
"""


@pytest.fixture
def saved(tmp_path):
    def save(text):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        path.write_text(text, encoding="utf-8")
        return path

    return save


@pytest.fixture
def run(capsys):
    def run(command, *arguments):
        main(list(map(str, [command, *HISTORY, *arguments])))
        return capsys.readouterr()

    return run


@pytest.fixture
def orders(run):
    return lambda *arguments: json.loads(run("orders", *arguments, "--format", "json").out)


def codes(reply):
    return [warning["code"] for warning in reply["warnings"]]


def test_a_brokers_file_gives_the_orders_of_its_holdings_and_cash(orders, saved):
    expected = orders("--holdings", HOLDINGS, "--cash", 13_744.30)["orders"]
    assert orders("--holdings", POSITIONS)["orders"] == expected != []
    assert orders("--holdings", saved(HOLDINGS.read_text() + "Cash,13744.30\n"))["orders"] == expected
    assert orders("--holdings", POSITIONS, "--cash", 0)["value"] == pytest.approx(100_000 - 13_744.30)
    assert orders("--holdings", POSITIONS, "--capital", 90_000)["value"] == pytest.approx(90_000)


def test_prices_come_from_the_flag_then_the_positions_then_the_history(orders, saved):
    held = saved("Symbol,Quantity,Price,Value\nSTOCKS,10,40,400\nBONDS,10,96,960\nTECH,1,6,6\nCash,,,5000\n")
    reply = orders("--holdings", held, "--prices", '{"TECH": 64}')
    prices = dict(zip(reply["assets"], reply["prices"], strict=True))
    assert prices == {"BONDS": 96, "GOLD": 203.37, "STOCKS": 40, "TECH": 64}
    assert [each["assets"] for each in reply["warnings"] if each["code"] == "prices_disagree"] == [["STOCKS"]]


def test_a_refused_account_does_not_hold_up_the_others(run, orders, saved, capsys):
    path = saved(ACCOUNTS)
    with pytest.raises(SystemExit) as ended:
        run("orders", "--holdings", path, "--format", "csv")
    printed = capsys.readouterr()
    assert ended.value.code == 1
    (refusal,) = [line for line in printed.err.splitlines() if not line.startswith("warning")]
    assert "account '009'" in refusal
    assert "--other-holdings" in refusal
    rows = list(csv.DictReader(io.StringIO(printed.out)))
    assert {row["account"] for row in rows} == {"007", "'=1+1"}
    alone = orders("--holdings", path, "--account", "007")["orders"]
    assert [float(row["quantity"]) for row in rows if row["account"] == "007"] == [each["quantity"] for each in alone]


def test_refused_accounts_are_not_said_to_need_no_orders(run, saved, capsys):
    with pytest.raises(SystemExit):
        run("orders", "--holdings", saved("Account,Symbol,Quantity\n1,STOCKS,5\n2,BONDS,7\n"))
    printed = capsys.readouterr()
    assert printed.out == ""
    assert printed.err.count("gives no cash") == 2


def test_a_restriction_may_name_what_only_one_account_holds(run, orders, saved, monkeypatch):
    arguments = ["--holdings", saved(ACCOUNTS), "--exclude", "OTHER"]
    accounts = orders(*arguments)["accounts"]
    assert {each["id"]: each["value"] for each in accounts} == {"007": 45_000, "=1+1": 28_741, "009": 9200}
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "66% of 3 accounts" in run("orders", *arguments).err


@pytest.mark.parametrize(
    ("flag", "text", "others", "words"),
    [
        ("--holdings", ACCOUNTS, ["--cash", 1], "--cash is for one account"),
        ("--holdings", ACCOUNTS, ["--account", "7"], "no account '7', only '007'"),
        ("--holdings", "Instrument,Cur. val\nSTOCKS,2358\n", ["--cash", 1], "stands under 'Cur. val'"),
        ("--holdings", "Instrument,Cur. val\nCash,5\nSTOCKS,2358\n", [], "cell A2"),
        ("--holdings", "Symbol,Quantity\nSTOCKS,1,200\n", ["--cash", 1], "a name and a value"),
        ("--holdings", "Symbol,Quantity\nOTHER,1\n", ["--cash", 1], "cell A2.*--other-holdings"),
        ("--holdings", "Symbol,Held now,Remark\nSTOCKS,1,x\n", ["--quantity-column", "Held now"], "Give --cash"),
        ("--holdings", "Symbol,Alpha,Beta\nSTOCKS,3,40\n", [], "Here that is --quantity-column"),
        ("--holdings", SHORT, [], "a short cannot be kept"),
        ("--holdings", SHORT, ["--other-holdings", "sell"], "no price to close 'OTHER'.*--multipliers"),
        ("--prices", "Symbol,Price\nSTOCKS,$52.40\nBONDS,€118.25\n", ["--cash", 1], "different currencies"),
        ("--prices", "Code,Price (pence)\nSTOCKS,5240\n", ["--cash", 1], "'STOCKS' in pence"),
    ],
)
def test_a_fault_names_its_cause(orders, saved, flag, text, others, words):
    with pytest.raises(SystemExit, match=words):
        orders(flag, saved(text), *others)


def test_an_index_makers_file_is_a_benchmark(run, saved):
    def allocated(benchmark):
        return json.loads(run("allocate", "--benchmark-weights", benchmark, "--format", "json").out)

    reply = allocated(saved(INDEX))
    assert reply["summary"] == allocated('{"STOCKS": 0.6, "BONDS": 0.3}')["summary"]
    assert {"members_left_out", "benchmark_sum"} <= set(codes(reply))
    assert "10.00%: 'OTHER'" in reply["warnings"][codes(reply).index("members_left_out")]["detail"]


def test_a_workbook_of_positions_and_trades_needs_no_sheet(orders, tmp_path):
    held = [["Symbol", "Quantity"], ["STOCKS", 100], ["BONDS", 300], ["Cash", 500]]
    trades = [["Symbol", "Action", "Quantity"], ["GOLD", "Sell", 5], ["TECH", "Sell", 7]]
    path = tmp_path / "statement.xlsx"
    path.write_bytes(workbook(trades, held))
    expected = orders("--holdings", '{"STOCKS": 100, "BONDS": 300}', "--cash", 500)["orders"]
    assert orders("--holdings", path)["orders"] == expected != []
    path.write_bytes(workbook(held, held))
    with pytest.raises(SystemExit, match=r"More than one sheet.*save this table alone"):
        orders("--holdings", path)
