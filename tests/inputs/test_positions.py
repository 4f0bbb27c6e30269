"""Positions files. All are synthetic, and each right answer follows from the file's own figures."""

import gzip
import io
import json
from pathlib import Path

import openpyxl
import pytest

from riskbudget.client import Client
from riskbudget.errors import InvalidInput
from riskbudget.operations.holdings import read_holdings
from riskbudget.schemas.files import HoldingsOptions
from riskbudget.settings import Limits
from tests.harness import problem
from tests.inputs.test_files import workbook

FOLDER = Path(__file__).parent / "positions"
INDEX = json.loads((FOLDER / "index.json").read_text())
ASSETS = "AAA,BBB,CCC,DDD,EEE.B"
TWO = {"AAA": 10, "BBB": 20}
PRICES = {"AAA": 52.4, "BBB": 118.25}
# The file, the account that it holds, and its warnings.
KINDS = {
    "no headings": ("AAA,10\nBBB,20", {"holdings": TWO, "prices": {}, "cash": None}, []),
    "weights known by their sum": (
        "TICKER,ACTIVE_WEIGHT,PORTFOLIO_MWEIGHT,POSITION\nAAA,0.1,2.5E-01,10\nBBB,-0.1,0.75,20",
        {"holdings": TWO, "weights": {"AAA": 0.25, "BBB": 0.75}},
        [],
    ),
    "a series": (",0\nAAA,10\nBBB,20", {"holdings": TWO}, []),
    "a list with cash": ("Ticker;Antal\nAAA;10\nBBB;20\nCash;5,5\nTotal;35,5", {"holdings": TWO, "cash": 5.5}, []),
    "an unknown heading": ("Asset,Mine\nAAA,10\nBBB,20", {"holdings": TWO}, ["quantity_assumed"]),
    "lots under dates": (
        "Account,Net Account Value,Cash Purchasing Power\nSample -7631,2989,9999\n\n"
        "Symbol,Last Price $,Quantity,Price Paid $,Value $\nAAA,52.40,4,40,209.60\n 10/05/2018,52.40,1,40,52.40\n"
        " --,52.40,3,40,157.20\nAAA,52.40,6,40,314.40\n 10/05/2019,52.40,6,40,314.40\nBBB,118.25,20,90,2365\n"
        "CASH,,,,100\nTOTAL,,,2200,2989\n",
        {"id": "Sample -7631", "holdings": TWO, "prices": PRICES, "cash": 100},
        [],
    ),
    "named sections": (
        "Account Information,Header,Field Name,Field Value\nAccount Information,Data,Account,U123\n"
        "Account Information,Data,Base Currency,USD\nCash Report,Header,Currency Summary,Currency,Total,Securities\n"
        "Cash Report,Data,Starting Cash,Base Currency Summary,1,1\n"
        "Cash Report,Data,Ending Cash,Base Currency Summary,75.5,75.5\nCash Report,Data,Ending Cash,EUR,9,9\n"
        "Open Positions,Header,DataDiscriminator,Currency,Symbol,Quantity,Mult,Cost Price,Close Price,Value,Code\n"
        "Open Positions,Data,Summary,USD,AAA,10,1,40,52.4,524,\nOpen Positions,Data,Lot,USD,AAA,10,1,40,52.4,524,\n"
        "Open Positions,Total,,USD,,,,,,524,\nOpen Positions,Data,Summary,EUR,BBB,20,1,90,100,2000,\n"
        "Transfers,Header,Symbol,Qty,Market Value\nTransfers,Data,CCC,5,100\n",
        {"id": "U123", "holdings": TWO, "prices": {"AAA": 52.4}, "cash": 75.5},
        ["mixed_currencies"],
    ),
    "options under their underlying": (
        "Account Statement for 123456 (ira) since 1/1/25\n\nEquities\nSymbol,Qty,Trade Price,Mark,Mark Value\n"
        "AAA,+10,40,52.40,$524.00\n,,,,$524.00\n\nOptions\nSymbol,Exp,Strike,Type,Qty,Mark,Mark Value\n"
        "AAA,20 JUN 25,60,CALL,-1,1.15,($115.00)\n\nNet Liquidating Value,$409.00\n",
        {"id": "123456", "holdings": {"AAA": 10, "AAA 20 JUN 25 60 CALL": -1}, "prices": {"AAA": 52.4}},
        ["unusual_holdings"],
    ),
    "a deposit with no symbol": (
        "Security #,Symbol,CUSIP #,Security Description,Account #,Quantity,Price ($),Value ($)\n"
        "1X,AAA,111111111,ALDER,2Z-1,10,52.40,524.00\n9X,--,999999999,DIRECT DEPOSIT PROGRM,2Z-1,774,1.00,774.00\n",
        {"id": "2Z-1", "holdings": {"AAA": 10}, "cash": 774},
        [],
    ),
    "German, with a bond": (
        "Stück/Nom.;Bezeichnung;WKN;Typ;Währung;Akt. Kurs;Kaufkurs in EUR;Wert in EUR\n"
        "10;Alder;AAA;Aktie;EUR;52,40;40,00;524,00\n20;Birch;BBB;Aktie;USD;130,00;90,00;2.365,00\n"
        "1.000;Bund;A1B2C3;Anleihe;EUR;98,50;99,00;985,00\n\nDepotwert;EUR;3.874,00\n",
        {"holdings": TWO | {"A1B2C3": 1000}, "prices": PRICES | {"A1B2C3": 0.985}},
        ["unusual_holdings"],
    ),
    "an amount that is a quantity": (
        "Product,Symbol/ISIN,Amount,Closing,Local value,,Value in EUR\nAlder,AAA,10,4500.00,GBX,45000.00,524.00\n",
        {"holdings": {"AAA": 10}, "prices": {"AAA": 52.4}},
        [],
    ),
    "unmarked pence": (
        "Investment,Quantity,Price,Value (£),Ticker\nAlder,10,5240,524.00,AAA\nCash GBP,12.5,1,12.50,\n",
        {"holdings": {"AAA": 10}, "prices": {"AAA": 52.4}, "cash": 12.5},
        [],
    ),
    "tickers that look like labels": (
        "Symbol,Name,Shares,Price,Value\nCASH,Cash Corp,2,50,100\nTOTAL,Total SE,3,10,30\nUSD,Ultra Fund,1,40,40\n",
        {"holdings": {"CASH": 2, "TOTAL": 3, "USD": 1}, "cash": None},
        [],
    ),
    "cash and its total": (
        "Symbol,Quantity,Price,Value\nAAA,10,52.4,524\nCash,,,5\nSweep,,,6\nTotal cash,,,11\nTotal,,,535\n",
        {"cash": 11},
        [],
    ),
    "a caption inside the table": (
        "Symbol,Name,Quantity,Cost,Price,Value\nAAA,a,10,1,52.4,524\n\nFunds,Domestic,Taxable\nBBB,b,20,1,118.25,2365\n",
        {"holdings": TWO},
        [],
    ),
    "more small print than positions": (
        "Symbol,Quantity\nAAA,10\n\nThis note is made up.\nSo is this one.\nAnd so is this one.\n",
        {"holdings": {"AAA": 10}},
        [],
    ),
    "a wrong product": (
        "Symbol,Quantity,Price,Value\nAAA,10,52.4,524\nBBB,20,118.25,2000\n",
        {"holdings": TWO, "prices": {"AAA": 52.4}},
        ["totals_disagree"],
    ),
    "a row cut out": ("Symbol,Quantity,Price,Value\nAAA,10,52.4,524\nTotal,,,2889\n", {}, ["totals_disagree"]),
    "two currencies and no rate": (
        "Symbol,Quantity,Price,Value,Currency\nAAA,10,52.4,524,CAD\nBBB,20,118.25,2365,USD\n",
        {"holdings": TWO, "prices": {}},
        ["mixed_currencies"],
    ),
    "several exchanges and no currency": (
        "Symbol,Current Price,Trade Date,Quantity\nAAA,52.4,20210803,2\nBBB.L,5240,,1\n",
        {"holdings": {"AAA": 2, "BBB.L": 1}, "prices": {}},
        ["mixed_currencies"],
    ),
    "groups with their sums": (
        "Valeur;Quantité;Cours;Montant\nActions;;;524\nAAA;10;52,4;524\nFonds;;;2365\nBBB;20;118,25;2365\nTotal;;;2889",
        {"holdings": TWO, "prices": PRICES},
        [],
    ),
    "a price beside a date": ("Symbol,Quantity,Price,Date acquired\nAAA,10,40,2020-01-02", {"prices": {}}, []),
    "a price that makes the cost": ("Symbol,Quantity,Price,Cost basis\nAAA,10,40,400", {"prices": {}}, []),
    "a price that does not": ("Symbol,Quantity,Price,Cost basis\nAAA,10,52.4,400", {"prices": {"AAA": 52.4}}, []),
    "a short by its side": ("Symbol,Side,Quantity\nAAA,Short,10\n", {"holdings": {"AAA": -10}}, []),
    "an index": (
        "Security Name,Closing Weight\nAAA,60.5\nBBB,39.5\n",
        {"holdings": {}, "weights": {"AAA": 0.605, "BBB": 0.395}},
        [],
    ),
    "part of an index": ("AAA,12%\nBBB,9%\n", {"weights": {"AAA": 0.12, "BBB": 0.09}}, ["benchmark_sum"]),
    "part of a fund": ("Ticker,Shares,Value,Weight\nAAA,10,524,12%\n", {}, ["benchmark_sum"]),
    "a quantity that only arithmetic shows": (
        "Code,Free,Paid $,Last $,Mkt Value $,Wgt %\nAAA,10,40,52.4,524,18.1\nBBB,20,90,118.25,2365,81.9\n",
        {"holdings": TWO, "prices": PRICES},
        [],
    ),
    "pence that only an unknown column shows": (
        "Symbol,Quantity,Price,Ref,Érték\nAAA,10,5240,12345E108,524\nBBB,20,11825,1,2365\n",
        {"prices": PRICES},
        [],
    ),
    **{
        f"prices in {unit}": (f"Code,Quantity,Price ({unit})\nAAA,10,5240\n", {"prices": {"AAA": 52.4}}, [])
        for unit in ("p", "GBX", "c", "ZAc", "ILA")
    },
    "a currency that is not listed": (
        "Symbol,Quantity,Price,Market Price Currency\nAAA,10,52.4,VND\nBBB,20,118.25,USD\n",
        {"holdings": TWO, "prices": {}},
        ["mixed_currencies"],
    ),
    "two currencies and no prices": ("Symbol,Quantity,Value,Currency\nAAA,10,524,SEK\nBBB,20,23650,USD\n", {}, []),
    "rows under their ticker": (
        "Instrument,Qty,Trade Price,Mark\nAAA,+10,40,52.4\nALDER WORKS INC,+10,40,52.4\nBBB,,,\n"
        "BIRCH FUND,+20,90,118.25\n100 20 JUN 25 120 CALL,-1,2,1.15\nCCC,,,\nCEDAR LTD,0,.00,23.1\n"
        "100 20 JUN 25 20 PUT,+2,1,.5\n/ZZZ,+1,70,71\nZelkova future Jun-25,+1,70,71\n\n"
        "Cash & Sweep Vehicle,$310.40\nBP ADJUSTMENT,$0.00\n",
        {
            "holdings": TWO | {"BBB 100 20 JUN 25 120 CALL": -1, "CCC 100 20 JUN 25 20 PUT": 2, "/ZZZ": 1},
            "prices": PRICES,
            "cash": 310.4,
        },
        ["unusual_holdings"],
    ),
    "a ticker among names": (
        "Name,Qty,Price\nAAA,10,52.4\nBirch Fund,20,118.25\n",
        {"holdings": {"AAA": 10, "Birch Fund": 20}},
        [],
    ),
    "options and bonds known by their names": (
        "Symbol,Description,Quantity,Price\n,CALL (AAA) JAN 25 $60,1,0.25\n,ALDER 4.5% DUE 2031,1000,98.5\n",
        {"prices": {}},
        ["unusual_holdings"],
    ),
    "a table of gains on the same symbols": (
        "Symbol,Qty,Mark,Mark Value\nAAA,10,52.4,524\n\nSymbol,Description,P/L Day,Mark Value\nAAA,Alder,5,524\n",
        {"holdings": {"AAA": 10}},
        [],
    ),
    "a table of values of other symbols": (
        "Symbol,Qty,Mark,Mark Value\nAAA,10,52.4,524\n\nSymbol,Description,Darab,Mark Value\nBBB,Birch,20,2365\n",
        {"holdings": {"AAA": 10}},
        ["text_ignored"],
    ),
    "two companies with one ticker": (
        "Ticker,Name,Shares,Value\nAAA,Alder,10,524\nAAA,Aspen,20,90\nBBB,Birch,1,118.25\nBBB,Birch lot 2,2,236.5\n",
        {"holdings": {"AAA (Alder)": 10, "AAA (Aspen)": 20, "BBB": 3}},
        ["symbols_shared"],
    ),
    "lots with a subtotal": (
        "Symbol,Vesting date,Quantity,Price\nAAA,2020-01-02,4,52.4\nAAA,2021-01-02,6,52.4\nAAA Total,,10,52.4\n",
        {"holdings": {"AAA": 10}},
        [],
    ),
    "a short by its value": ("Symbol,Quantity,Price,Value\nAAA,10,52.4,-524\n", {"holdings": {"AAA": -10}}, []),
    "foreign cash at its rate": ("Name,Quantity,Price,Value\nAAA,10,52.4,524\nCash USD,100,0.9,90\n", {"cash": 90}, []),
    "a table pasted twice": (
        "Symbol,Shares,Price,Weightings\nAAA,10,52.4,100%\nAAA,10,52.4,100%\n",
        {"weights": {"AAA": 2}},
        ["benchmark_sum"],
    ),
    "a weight that is no number": ("Symbol,Shares,Price,Weight\nAAA,1,5,#REF!\nBBB,2,5,67%\n", {}, ["benchmark_sum"]),
    "weights that leave room for cash": ("Symbol,Shares,Price,Weight\nAAA,1,5,30%\nBBB,2,5,60%\n", {}, []),
    "a loan": ("Symbol,Quantity,Value\nAAA,10,524\nMargin balance,,-200\n", {"cash": -200}, []),
    "a loan with no sign": ("Symbol,Quantity,Value\nAAA,10,524\nMargin,,200\n", {"cash": None}, ["quantity_missing"]),
    "a fund's cash": (
        "Ticker,Name,Shares,Value\nAAA,Alder,10,524\n,ZELKOVA GOVT INSTL,90,90\n,OTHER PAYABLES,-5,-5\n",
        {"holdings": {"AAA": 10}, "cash": 85},
        [],
    ),
    "companies that sound like cash": (
        "Ticker,Name,Weight,Value\nCASH,Cedar Bank,0.5,50\nAAA,Alder Cash Stores,0.3,30\nCOP,Copse Oil,0.2,20\n",
        {"weights": {"CASH": 0.5, "AAA": 0.3, "COP": 0.2}, "cash": None},
        [],
    ),
    "an undated lot as large as a dated one": (
        "Symbol,Acquired,Quantity\nAAA,Various,5\nAAA,2021-01-04,5\nBBB,2020-01-02,20\n",
        {"holdings": TWO},
        [],
    ),
    "an undated lot at another cost": (
        "Symbol,Acquired,Quantity,Cost\nAAA,,5,100\nAAA,2021-01-04,5,200\n",
        {"holdings": {"AAA": 10}},
        [],
    ),
    "a summary over an undated lot": (
        "Symbol,Acquired,Quantity\nAAA,,10\nAAA,Various,6\nAAA,2021-01-04,4\nBBB,2020-01-02,20\n",
        {"holdings": TWO},
        [],
    ),
    "a summary with no lot number": ("Symbol,Lot,Qty\nAAA,,10\nAAA,1,6\nAAA,2,4\nBBB,1,20\n", {"holdings": TWO}, []),
    "lots by a word": ("Level,Symbol,Qty\nHeld,AAA,10\nTax lot,AAA,10\nHeld,BBB,20\n", {"holdings": TWO}, []),
    "a fund called Total": (
        "Name,Qty,Price\nBond,10,5\nTotal Bond,20,7\n",
        {"holdings": {"Bond": 10, "Total Bond": 20}},
        [],
    ),
    "a tiny lot under another name": (
        "Symbol,Name,Quantity,Value\nAAA,Alder,9.997,523.84\nAAA,Alder reinvested,0.003,0.16\n",
        {"holdings": {"AAA": 10}},
        [],
    ),
    "an option with its underlying's symbol and no terms": (
        "Symbol,Quantity,Price,Value\nAAA,10,52.4,524\nAAA,-1,1.15,-115\n",
        {"holdings": {"AAA": 10, "AAA (option)": -1}, "prices": {"AAA": 52.4}},
        ["unusual_holdings"],
    ),
    "a class of stocks and options": (
        "Product Type,Symbol,Quantity,Price,Value\nStocks / Options,AAA,10,52.4,524\n",
        {"prices": {"AAA": 52.4}},
        [],
    ),
    "a short by its type": ("Symbol,Type,Qty\nAAA,Long,1\nBBB,Short,2\n", {"holdings": {"AAA": 1, "BBB": -2}}, []),
    "a value beside no shares": ("Symbol,Quantity,Value\nAAA,10,524\nBBB,0,-2365\n", {}, ["quantity_missing"]),
    "realised gains below": (
        "Symbol,Qty,Price\nAAA,10,5\nBBB,20,7\n\nRealized gains\nSymbol,Qty,Gain\nCCC,5,20\n",
        {"holdings": TWO},
        [],
    ),
    "dated events below": (
        "Symbol,Qty,Value\nAAA,10,524\n\nDate,Symbol,Shares,Rate\n2025-01-02,CCC,5,0.2\n",
        {"holdings": {"AAA": 10}},
        ["text_ignored"],
    ),
    "a group of cash with its sum": (
        "Symbol,Quantity,Price,Value\nEquities,,,524\nAAA,10,52.4,524\nCash,,,80\nZMMXX,80,1,80\n",
        {"cash": 80},
        [],
    ),
    "cash as large as a position": ("Symbol,Quantity,Value\nAAA,10,524\nCash,,524\n", {"cash": 524}, []),
    "cash in a title": ("Cash balance: $80.50\n\nSymbol,Quantity,Value\nAAA,10,524\n", {"cash": 80.5}, []),
    "cash after another figure": ("Worth:,604,Cash:,80\n\nSymbol,Quantity,Value\nAAA,10,524\n", {"cash": 80}, []),
    "a sum for each currency": (
        "Symbol,Qty,Price,Value £\nAAA,10,£52.4,524\nBBB,20,$125,2000\n,,Totals,2524\n,,GBP,524\n,,USD,2000\n",
        {"prices": {"AAA": 52.4, "BBB": 100}},
        [],
    ),
    "a local value with another decimal mark": (
        'Symbol,Quantity,Closing,Local value,Value in EUR\nBBB,20,"130,00",USD 2600.00,"2365,00"\n',
        {"prices": {"BBB": 118.25}},
        [],
    ),
    "a free float that is no weight": (
        "Code,Investability Weighting,% Wt Sample Index\nAAA,80%,60%\nBBB,20%,40%\n",
        {"weights": {"AAA": 0.6, "BBB": 0.4}},
        [],
    ),
}
SAMPLES = {name: (FOLDER / name).read_bytes() for name in INDEX}
SAMPLES |= {name: content.encode() for name, (content, _, _) in KINDS.items()}


def read(body, **options):
    body = body.encode() if isinstance(body, str) else body
    return read_holdings(body, HoldingsOptions(**options), Limits())


@pytest.mark.parametrize("name", INDEX)
def test_files_as_vendors_save_them(name):
    reply, right = read(SAMPLES[name], assets=ASSETS), INDEX[name]
    if "weights" in right:
        assert [account.weights for account in reply.accounts] == [right["weights"]]
    else:
        assert [account.model_dump(exclude={"weights"}) for account in reply.accounts] == right["accounts"]
    assert {each.code for each in reply.warnings} <= {"symbols_matched", "encoding_assumed", "unusual_holdings"}


@pytest.mark.parametrize("kind", KINDS)
def test_kinds_of_file(kind):
    content, right, warnings = KINDS[kind]
    reply = read(content)
    [account] = reply.accounts
    assert account.model_dump(include=set(right)) == right
    assert [each.code for each in reply.warnings] == warnings


def test_titles_part_the_accounts():
    content = "Symbol,Quantity,Price\nIndividual ...101\nAAA,1,5\nRoth ...202\nAAA,2,5\n"
    found = [(account.id, account.holdings) for account in read(content).accounts]
    assert found == [("Individual ...101", {"AAA": 1}), ("Roth ...202", {"AAA": 2})]


@pytest.mark.parametrize(
    "content",
    [
        "Positions for account One as of today\nSymbol,Qty\nAAA,1\nBBB,2\n\n"
        "Positions for account Two as of today\nSymbol,Qty\nCCC,3\nDDD,4\n",
        "Account Type,Symbol,Qty\nOne,AAA,1\nOne,BBB,2\nTwo,CCC,3\nTwo,DDD,4\n",
        "Fund,Ticker,Shares,Weight\nOne,AAA,1,50%\nOne,BBB,2,50%\nTwo,CCC,3,50%\nTwo,DDD,4,50%\n",
    ],
)
def test_accounts_need_no_numbers(content):
    found = {account.id: account.holdings for account in read(content).accounts}
    assert found == {"One": {"AAA": 1, "BBB": 2}, "Two": {"CCC": 3, "DDD": 4}}


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("Roth IRA\nSymbol,Qty\nAAA,1\nBBB,2\n\nJoint\nSymbol,Qty\nAAA,1\n", ["Roth IRA", "Joint"]),
        ("Fund,Symbol,Qty\nF1,AAA,1\nF1,BBB,2\nF2,AAA,1\n", ["F1", "F2"]),
        ("Account,Symbol,Qty,Price\nA1,AAA,1,5\nA1,BBB,2,5\nA2,AAA,1,5\nTotal,AAA,2,5\n", ["A1", "A2"]),
    ],
)
def test_accounts_that_hold_the_same_are_kept_apart(content, names):
    found = [(account.id, account.holdings) for account in read(content).accounts]
    assert found == list(zip(names, [{"AAA": 1, "BBB": 2}, {"AAA": 1}], strict=True))


def test_assets_show_a_symbol_that_would_be_passed_over():
    assert read("Symbol,Name,Qty\nNA,North Ash,1\n", assets="NA").accounts[0].holdings == {"NA": 1}
    assert read(",name,quantity\nAAA,Alder,1\n", assets="AAA").accounts[0].holdings == {"AAA": 1}


def test_a_symbol_is_respelled_only_if_one_asset_matches():
    assert read("eee/b,1", assets=["EEE.B", "A, Inc"]).accounts[0].holdings == {"EEE.B": 1}
    assert read("\uff21\uff21\uff21,1", assets="AAA").accounts[0].holdings == {"AAA": 1}
    assert read("eee/b,1", assets="EEE.B,EEEB").accounts[0].holdings == {"eee/b": 1}


def test_the_sheet_of_positions_is_found_and_a_second_is_never_passed_over():
    held = [["Symbol", "Quantity", "Price"], ["AAA", 10, 52.4]]
    trades = [["Symbol", "Action", "Quantity"], *([name, "Buy", 5] for name in ("AAA", "BBB", "CCC"))]
    found = read(workbook(trades, held))
    assert found.accounts[0].holdings == {"AAA": 10}
    assert [each.code for each in found.warnings] == ["text_ignored"]
    with pytest.raises(InvalidInput, match="More than one sheet") as refusal:
        read(workbook(held, [*held, ["BBB", 20, 118.25], ["CCC", 1, 2]]))
    assert [each.field for each in refusal.value.remedies] == ["sheet", "sheet"]


def test_a_workbook_keeps_its_percent_signs_and_numeric_symbols():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (["Ticker", "Shares Held", "Weight (%)"], [7203, 10, 0.02], ["AAA", 20, 0.03]):
        book.active.append(row)
        book.active.cell(book.active.max_row, 3).number_format = "0%"
    book.save(saved)
    [account] = read(saved.getvalue()).accounts
    assert (account.holdings, account.weights) == ({"7203": 10, "AAA": 20}, {"7203": 0.02, "AAA": 0.03})


@pytest.mark.parametrize(
    ("content", "words"),
    [
        *((f"Instrument,{money}\nAAA,2358", "Money is no quantity") for money in ("Cur. val", "Value", "Wert", "EUR")),
        ("Symbol,Amount\nAAA,50000", "Set quantity_column"),
        ("Symbol,Name,Amount\nAAA,Alder,50000", "Set quantity_column"),
        ("Symbol,Quantity,Short Quantity\nAAA,10,0\nBBB,0,5", "a column of their own"),
        ("AAA,$100", "Cell B1: .* not a quantity"),
        ("Symbol,Quantity\nAAA,1OO\nBBB,5", "Cell B2: .* no number"),
        ("Symbol,Quantity\nAAA,1,500", "more cells"),
        ("AAA;1,500\nBBB;5", "may be 1500 or 1.5"),
        ("Symbol;Quantity;Price;Value\nAAA;60,512;$118.25;$7155.54", "wrong decimal mark"),
        ("Symbol,Quantity,Price,Value\nAAA,,52.4,524", "Cell B2"),
        ("Symbol,Quantity,Price\nAAA,10,5\n,3,7", "no symbol"),
        ("Symbol,Shares,Units,Price\nAAA,1,2,3", "may be the quantity"),
        ("Date,Action,Symbol,Quantity,Price\n2025-01-02,Buy,AAA,10,50", "lists trades"),
        ("Date,Symbol,Quantity,Value\n2025-01-02,AAA,10,500\n2025-01-03,AAA,10,510", "several dates"),
        ("Valuation Date,Symbol,Quantity,Value\n2025-01-02,AAA,10,500\n2025-01-03,AAA,10,510", "several dates"),
        ("Symbol,Quantity,Price,Value,Fill Time\nAAA,10,50,500,10:00\nAAA,-4,51,-204,11:00", "several dates"),
        ("Instrument,Qty,Mark\nETF,,\nBirch Fund,20,118.25", "belong to 'ETF'"),
        ("Instrument,Qty,Mark\nAAA,10,52.4\nALDER WORKS,10,52.4\nBirch Fund,20,118.25", "belong to 'AAA'"),
        ("Ticker,Shares,Weight\nAAA,1,100%\n\nTicker,Shares,Weight\nBBB,2,60%\nCCC,3,40%", "already sum to 100%"),
        ("Symbol,Name,Quantity,Price,Value\nAAA,Alder,10,52.4,524\nCASH,345.67,1,87.65", "Cell B3: .* shifted"),
        ("Symbol,Quantity,Price,Value\nAAA,10,52.4,524\nCash,,,200.00 DR", "Cell D3: .* no number"),
        ("Symbol,Name,Shares (000s)\nAAA,Alder,10", "No column was found for the quantity"),
        ("Symbol,Quantity\nAAA,1\n\nSymbol,Quantity\nAAA,2", "earlier table"),
        ("Sam\nSymbol,Qty,Price\nAAA,1,5\nBBB,2,7\n\nAlex\nSymbol,Qty,Price\nAAA,1,5", "earlier table"),
        ("Level,Symbol,Qty\nHeld,AAA,10\nLot,AAA,4", "do not add up"),
        ("Symbol,Acquired,Qty\nAAA,,3\nAAA,2021-01-04,3\nBBB,,9\nBBB,2021-01-04,4", "Cell C4: .* do not add up"),
        ("", "no table of positions"),
    ],
)
def test_what_could_be_misread_is_refused(content, words):
    with pytest.raises(InvalidInput, match=words):
        read(content)


def test_unknown_headings_are_listed_and_offered():
    content = "Papír,Darab,Market value\nAAA,10,524\n"
    with pytest.raises(InvalidInput, match="'Papír', 'Darab', 'Market value'") as refusal:
        read(content)
    remedies = {each.field: each.value for each in refusal.value.remedies}
    assert remedies == {"symbol_column": "Papír", "quantity_column": "Darab"}
    assert read(content, **remedies).accounts[0].holdings == {"AAA": 10}
    with pytest.raises(InvalidInput, match="no number of shares"):
        read(content, symbol_column="Papír", quantity_column="Market value")


def test_the_route_takes_a_file_however_it_is_sent(api):
    body = SAMPLES["fidelity_positions.csv"]
    right = read(body, assets=ASSETS)
    path = f"/v1/holdings?assets={ASSETS}"
    for response in (
        api.http.post(path, content=body),
        api.http.post(path, content=gzip.compress(body), headers={"Content-Encoding": "gzip"}),
        api.http.post("/v1/holdings", files={"file": ("a.csv", body)}, data={"assets": ASSETS}),
    ):
        assert response.json() == right.model_dump()
    with Client(str(api.http.base_url)) as client:
        assert client.holdings(body, assets=ASSETS.split(",")) == right
    problem(api.http.post(path, json={}), "unsupported_media_type")
    problem(api.http.post(path, files=[("file", ("a.csv", body)), ("file", ("b.csv", body))]), "invalid_input")
