"""The page, in headless Chromium. SCREENSHOTS names a folder to save pictures of it in."""

import csv
import io
import json
import os
import shutil
import subprocess
from pathlib import Path
from urllib.parse import urlsplit

import httpx
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.harness import ROOT, Service

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(not CHROMIUM and not os.environ.get("CI"), reason="Chromium is not installed")
expect.set_options(timeout=30_000)

NAMES = ["<img src=x onerror=alert(1)>", "=1+1", "it's $(true) `true`", 'say "hi"', "__proto__", "Gold"]
_, *ROWS = (ROOT / "examples/prices.csv").read_text().splitlines()
POSITIONS = ROOT / "tests/inputs/positions"
AWKWARD = "\n".join(["Date," + ",".join('"' + name.replace('"', '""') + '"' for name in NAMES), *ROWS])


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-quic"])


@pytest.fixture
def page(browser):
    """With `faults`, its console errors and uncaught exceptions, and `asked`, the URLs it fetched."""
    opened = browser.new_page(viewport={"width": 1360, "height": 900})
    opened.faults, opened.asked = [], []
    opened.on("console", lambda message: message.type == "error" and opened.faults.append(message.text))
    opened.on("pageerror", lambda error: opened.faults.append(str(error)))
    opened.on("request", lambda request: opened.asked.append(request.url))
    yield opened
    opened.close()


def upload(page, text, name="mine.csv", to="#file"):
    page.set_input_files(to, {"name": name, "mimeType": "text/csv", "buffer": text.encode()})


def photograph(page, name):
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(folder) / f"{name}.png", full_page=True, animations="disabled")


def test_a_visit(api, page):
    page.goto(api.url)
    shares = page.locator("#assets .risk span")
    expect(shares).to_have_text(["16.7%"] * 6)
    expect(page.locator("#growth path")).to_have_count(2)
    photograph(page, "opened")
    page.focus("#growth")
    expect(page.locator("#growth .tip")).to_contain_text(ROWS[-1][:10])
    page.keyboard.press("ArrowLeft")
    expect(page.locator("#growth .tip")).to_contain_text(ROWS[-2][:10])
    page.hover("#frontier .chosen circle")
    expect(page.locator("#frontier .tip")).to_contain_text("Return 4.23%")

    upload(page, AWKWARD)
    expect(page.locator("#assets td:first-child")).to_have_text(NAMES)
    page.get_by_label("Budget of Gold").fill("5")
    expect(shares).to_have_text(["10.0%"] * 5 + ["50.0%"])

    page.locator("#target").fill("60")
    expect(page.locator("#method")).to_have_value("rbmv")
    expect(page.locator("#tradeoff")).to_contain_text("more return than")
    printed = subprocess.run(["sh"], input=page.text_content("#curl"), capture_output=True, text=True, check=True)
    reply = json.loads(printed.stdout)
    assert reply["assets"] == NAMES
    expect(page.locator("#target-value")).to_have_text(f"{reply['summary']['expected_return']:.2%}")
    with page.expect_download() as download:
        page.click("#download")
    rows = list(csv.reader(download.value.path().read_text("utf-8-sig").splitlines()))[1:]
    assert [row[0] for row in rows] == [name.replace("=1", "'=1") for name in NAMES]
    assert [float(row[1]) for row in rows] == reply["weights"]

    page.click("#run")
    expect(page.locator("#statistics")).to_contain_text("Risk-budgeted mean-variance")
    expect(page.locator("#progress")).to_have_attribute("value", "1")

    page.click("#limits summary")
    page.fill("#max-weight", "5")
    expect(page.locator("#allocation .error")).to_contain_text("cannot be fully invested")
    expect(page.locator("#download")).to_be_disabled()
    photograph(page, "refused")
    page.fill("#max-weight", "")
    expect(page.locator("#allocation .error")).to_be_empty()
    assert not page.faults
    assert all(url.startswith((api.url, "blob:")) for url in page.asked)


def test_every_method_on_a_narrow_screen(api, page):
    page.set_viewport_size({"width": 380, "height": 800})
    page.goto(api.url)
    expect(page.locator("#growth path")).to_have_count(2)
    photograph(page, "narrow")
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    for method in reversed(page.eval_on_selector_all("#method option", "all => all.map(each => each.value)")):
        with page.expect_response("**/v1/batch") as answered:
            page.select_option("#method", method)
        assert answered.value.json()["results"][0]["status"] == 200
    assert not page.faults


def test_under_a_prefix_with_a_key(page):
    with Service(api_keys="open-sesame", root_path="/risk") as service:

        def strip_prefix(route):
            route.fulfill(response=route.fetch(url=route.request.url.replace("/risk/", "/", 1)))

        page.route("**/risk/**", strip_prefix)
        page.goto(f"{service.url}/risk/")
        expect(page.locator("#market .error")).to_contain_text("needs an API key")
        page.fill("#key", "open-sesame")
        page.press("#key", "Enter")
        expect(page.locator("#growth path")).to_have_count(2)
        assert "/risk/v1/" in page.text_content("#curl")
        assert "sesame" not in page.text_content("#curl")

        page.goto(f"{service.url}/risk/docs")
        expect(page.get_by_text("/v1/allocations/rbmv")).to_be_visible()
        page.unroute_all(behavior="ignoreErrors")  # The icon may still be on its way.
        assert all(urlsplit(url).path.startswith("/risk/") for url in page.asked)
        assert all(url.startswith(service.url) for url in page.asked)
        # The browser itself logs any reply that is not a 2xx.
        assert [fault for fault in page.faults if "401" not in fault] == []


def test_a_bad_file_is_explained(api, page):
    page.goto(api.url)
    expect(page.locator("#growth path")).to_have_count(2)
    upload(page, "Date;A\n2024-01-01;1,234\n2024-01-02;1,250\n2024-01-03;1,199\n")
    expect(page.locator("#market .error")).to_contain_text("Cell B2")
    page.get_by_role("button", name="decimal comma").click()
    expect(page.locator("#source")).to_have_text("mine.csv")
    expect(page.locator(".weight span")).to_have_text(["100.0%"])
    assert [fault for fault in page.faults if "422" not in fault] == []


def test_a_files_period_comes_from_its_dates_or_is_asked_for(api, page, rng):
    days = pd.bdate_range("2023-01-02", periods=200, name="Date")
    prices = pd.DataFrame({"A": 100 * np.exp(rng.normal(0, 0.01, len(days)).cumsum())}, days)
    daily, volatility = prices["A"].pct_change().std(), page.locator("#figures dd").first
    page.goto(api.url)
    expect(page.locator("#extent")).to_contain_text("52 a year")
    expect(page.locator("#growth path")).to_have_count(2)

    upload(page, prices.to_csv(index=False), "undated.csv")
    expect(page.locator("#market .error")).to_contain_text("One row is")
    page.select_option("#period", "12")
    expect(volatility).to_have_text(f"{daily * 12**0.5:.1%}")

    upload(page, prices.to_csv())
    expect(page.locator("#extent")).to_contain_text("252 a year")
    expect(volatility).to_have_text(f"{daily * 252**0.5:.1%}")

    page.click("summary")
    page.select_option("[name=missing]", "available")
    upload(page, prices.assign(Late=pd.Series(prices["A"].to_numpy()[::-1], days).iloc[50:]).to_csv())
    expect(page.locator("#extent")).to_contain_text("2 assets")
    with page.expect_response("**/v1/backtests") as answered:
        page.click("#run")
    assert answered.value.request.post_data_json["history"]["periods_per_year"] == 252
    expect(page.locator("#statistics")).to_contain_text("Equal weights")


def yfinance_file(rng, count):
    """Synthetic daily quotes. T01 lists late, T02 has a bad tick, and the adjusted close is never the close."""
    days, names = pd.bdate_range("2023-01-02", periods=300, name="Date"), [f"T{at:02}" for at in range(count)]
    moves = rng.normal(0, 0.01, (len(days), count)) * rng.uniform(0.5, 2, count) + rng.normal(0, 0.005, (len(days), 1))
    close = pd.DataFrame(80 * np.exp(moves.cumsum(axis=0)), days, names).round(2)
    close.iloc[:90, 1] = np.nan
    close.iloc[200, 2] *= 2
    fields = {"Adj Close": 0.9 * close, "Close": close, "High": 1.01 * close, "Low": 0.99 * close}
    return close, pd.concat(fields, axis=1, names=["Price", "Ticker"]).to_csv()


def downloaded_orders(page):
    with page.expect_download() as download:
        page.click("#download-orders")
    return pd.read_csv(download.value.path(), index_col="asset")


@pytest.mark.parametrize("count", [6, 60])
def test_from_ragged_quotes_and_holdings_to_orders(api, page, rng, count):
    close, text = yfinance_file(rng, count)
    page.goto(api.url)
    upload(page, text)
    expect(page.locator("#market .offer").first).to_have_text("Use all the data there is")
    photograph(page, f"offer-{count}")
    page.locator("#market .offer").first.click()
    page.get_by_label("T02: outlier").click()
    expect(page.locator("#doubt")).to_contain_text("bad tick")
    expect(page.locator("#assets tbody tr").nth(1).locator(".doubt")).to_have_text("shorter")
    page.click("#orders summary")
    upload(page, "Ticker;Shares\nT03;1.200,5\nT00;40\n", "held.csv", "#holdings")
    expect(page.locator("#held-source")).to_have_text("held.csv: 2 held")
    page.fill("#cash", f"{1e6 - 1200.5 * close['T03'].iloc[-1] - 40 * close['T00'].iloc[-1]:.3f}")

    orders, prices = downloaded_orders(page), close.iloc[-1]
    assert orders["price"].to_dict() == prices[orders.index].to_dict()
    assert (orders["quantity"] % 1 == 0).all()
    bought = orders["quantity"] * orders["side"].map({"buy": 1, "sell": -1})
    values = bought.add(pd.Series({"T03": 1200.5, "T00": 40}), fill_value=0) * prices
    assert 999_000 < values.sum() <= 1_000_000
    history = {"prices": json.loads(close.to_json(orient="values", date_format="iso")), "missing": "available"}
    parity = httpx.post(f"{api.url}/v1/allocations/risk-budget", json={"history": history}).json()
    np.testing.assert_allclose(values / 1e6, parity["weights"], atol=3e-4)
    expect(page.locator("#order-list td:last-child").first).to_have_text(f"{1 / count:.1%}")
    photograph(page, f"orders-{count}")
    page.set_viewport_size({"width": 380, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 380")
    photograph(page, f"orders-{count}-narrow")
    assert [fault for fault in page.faults if "422" not in fault] == []


def open_positions(page, api, name):
    """The synthetic prices, and a synthetic broker's file of the same assets."""
    page.goto(api.url)
    page.set_input_files("#file", POSITIONS / "prices.csv")
    expect(page.locator("#extent")).to_contain_text("5 assets")
    page.click("#orders summary")
    page.set_input_files("#holdings", POSITIONS / name)


def changes(orders):
    return orders["quantity"] * orders["side"].map({"buy": 1, "buy_to_cover": 1, "sell": -1, "sell_short": -1})


def test_from_a_brokers_file_to_orders_with_no_typing(api, page):
    open_positions(page, api, "schwab_one_account.csv")
    orders = downloaded_orders(page)
    assert list(orders.reset_index()) == ["asset", "side", "quantity", "price", "value"]
    assert sum(url.endswith("/v1/rebalance") for url in page.asked) == 1

    history = pd.read_csv(POSITIONS / "prices.csv", index_col=0)
    held = pd.Series({"AAA": 1200, "BBB": 80.5, "EEE.B": 6})
    prices = pd.Series({"AAA": 52.4, "BBB": 118.25, "EEE.B": 1240.5}).combine_first(history.iloc[-1])
    assert orders["price"].to_dict() == prices[orders.index].to_dict()
    assert 0 <= 2240.75 - changes(orders) @ orders["price"] < prices.max()
    values = changes(orders).add(held, fill_value=0) * prices
    risks = values * (history.pct_change().cov() @ values)
    np.testing.assert_allclose(risks / risks.sum(), 0.2, atol=0.02)
    expect(page.locator("#account-choice")).to_be_hidden()
    assert not page.faults


def test_an_accounts_rules_payments_and_limits(api, page):
    open_positions(page, api, "fidelity_positions.csv")
    expect(page.locator("#cash")).to_have_value("1249.25")
    assert downloaded_orders(page).loc["AAA", "side"] == "sell"
    page.get_by_label("Rule for AAA").select_option("Do not sell")
    page.get_by_label("Rule for CCC").select_option("Do not buy")
    page.get_by_label("Rule for EEE.B").select_option("Exclude")
    page.fill("#cash-flow", "5000")
    page.fill("#reserve", "800")
    page.click("#limits summary")
    page.fill("#max-weight", "50")
    page.fill("#max-turnover", "10")
    expect(page.locator("#orders .offer")).to_contain_text("Allow a turnover of")
    expect(page.locator("#orders .error span")).to_contain_text("No allowed orders meet the turnover limit.")
    expect(page.locator("#download-orders")).to_be_disabled()
    photograph(page, "turnover")
    page.locator("#orders .offer").press("Enter")
    expect(page.locator("#limit-list")).to_contain_text("Max turnover")
    page.fill("#max-turnover", "")

    orders = downloaded_orders(page)
    assert changes(orders).get("AAA", 0) >= 0
    assert "CCC" not in orders.index
    assert changes(orders)["EEE.B"] == -4
    cash = 1249.25 + 5000 - changes(orders) @ orders["price"]
    assert 800 <= cash < 1000
    reserve = page.locator("#limit-list tr", has_text="Cash reserve").locator("td")
    expect(reserve).to_have_text(["Cash reserve", "800.00", "6,249.25", f"{cash:,.2f}"])
    photograph(page, "account")
    page.set_viewport_size({"width": 380, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 380")
    photograph(page, "account-narrow")

    page.select_option("#account-choice", "Q00000202")
    expect(page.locator("#totals")).to_contain_text("Account value 7,197.64")
    expect(page.get_by_label("Holding of AAA")).to_have_value("")
    expect(page.get_by_label("Rule for EEE.B")).to_have_value("")
    with page.expect_download() as download:
        page.click("#download-orders")
    assert download.value.suggested_filename == "orders-Q00000202.csv"
    assert [fault for fault in page.faults if "422" not in fault] == []


def test_refusals_speak_of_the_pages_own_controls(api, page):
    open_positions(page, api, "schwab_one_account.csv")
    page.get_by_label("Rule for AAA").select_option("Do not sell")
    page.click("#limits summary")
    for control, value, section, words in [
        ("#cash-flow", "-30000", "#orders", "Lower the withdrawal or the reserve"),
        ("#cash-flow", "-90000", "#orders", "less than the account is worth"),
        ("#fees", "20000", "#orders", "below 10,000 bp"),
        ("[aria-label='Price of CCC']", "0", "#orders", "no price for CCC."),
        ("#max-weight", "15", "#allocation", "no weight above 15%"),
    ]:
        usual = page.input_value(control)
        page.fill(control, value)
        expect(page.locator(f"{section} .error")).to_contain_text(words)
        page.fill(control, usual)
    page.fill("#max-weight", "40")
    expect(page.locator("#limit-list tbody td")).to_have_text(["Max weight: AAA missed", "40.00%", "76.61%", "76.61%"])
    expect(page.locator("#order-notes")).to_contain_text("A rule outranks a limit")


def test_a_brokers_file_that_is_given_as_the_market_is_offered_to_the_orders(api, page):
    page.goto(api.url)
    page.set_input_files("#file", POSITIONS / "prices.csv")
    expect(page.locator("#extent")).to_contain_text("5 assets")
    page.set_input_files("#file", POSITIONS / "schwab_one_account.csv")
    page.get_by_role("button", name="Use it for the orders").click()
    expect(page.locator("#totals")).to_contain_text("Account value 82,082.88")
    expect(page.locator("#source")).to_have_text("prices.csv")
    expect(page.locator("#market .error")).to_be_empty()


def test_a_holding_that_the_market_lacks_is_kept_or_sold_only_by_choice(api, page):
    page.goto(api.url)
    upload(page, AWKWARD)
    expect(page.locator("#assets td:first-child")).to_have_text(NAMES)
    stranger = "=2+<b>x</b>"
    table = pd.DataFrame({"Symbol": ["Gold", "__proto__", stranger], "Quantity": [900, 7, 30], "Price": [90, 80, 70]})
    saved = io.BytesIO()
    with pd.ExcelWriter(saved) as workbook:
        table.to_excel(workbook, index=False)
        workbook.book.active["A4"].data_type = "s"  # Text, and no formula.
    page.set_input_files("#holdings", {"name": "held.xlsx", "mimeType": "", "buffer": saved.getvalue()})
    page.fill("#cash", "1000")
    expect(page.locator("#orders .error")).to_contain_text(f"not among the market's assets: {stranger}.")
    expect(page.locator("#download-orders")).to_be_disabled()
    photograph(page, "stranger")
    page.get_by_role("button", name="Keep it").click()
    expect(page.locator("#totals")).to_contain_text("Account value 82,560.00")
    assert f"'{stranger}" not in downloaded_orders(page).index
    page.get_by_label(f"Rule for {stranger}").select_option("Sell")
    orders = downloaded_orders(page)
    assert orders.loc[f"'{stranger}"].tolist() == ["sell", 30, 70, 2100]
    assert orders.loc["__proto__", "price"] == 80

    upload(page, "Symbol,Quantity,Price\nGold,900,90\nTin,-5,20\n", to="#holdings")
    expect(page.locator("#orders .offer")).to_have_text(["Close it"])
    page.locator("#orders .offer").click()
    page.fill("#cash", "0")
    assert downloaded_orders(page).loc["Tin"].tolist() == ["buy_to_cover", 5, 20, 100]
    assert not page.faults


def test_holdings_are_never_misread(api, page):
    page.goto(api.url)
    expect(page.locator("#growth path")).to_have_count(2)
    page.click("#orders summary")
    page.fill("#cash", "5000000")
    for text, refusal in {
        "Gilt,10\nGold,5": "not among the market's assets: Gilt",
        "Asset,Weight\nGold,0.5\nCredit,0.5": "gives weights",
        "Gold,1,5": "was not read",
        "Gold;1,5\nCredit;2.5": "decimal",
        "Gold,\nCredit,2": "was not read",
        "Gold;1,234": "may be 1234 or 1.234",
    }.items():
        with page.expect_response("**/v1/holdings*"):
            upload(page, text, to="#holdings")
        expect(page.locator("#orders .error")).to_contain_text(refusal)
        expect(page.locator("#download-orders")).to_be_disabled()
    page.get_by_role("button", name="decimal comma").click()
    expect(page.get_by_label("Holding of Gold")).to_have_value("1.234")
    upload(page, '\ufeff"Gold","1,234.5"\r\nCredit,(20)\r\n', to="#holdings")
    expect(page.get_by_label("Holding of Gold")).to_have_value("1234.5")
    expect(page.get_by_label("Holding of Credit")).to_have_value("-20")

    upload(page, "Symbol,Alpha,Beta\nGold,3,40\nCredit,4,50\n", to="#holdings")
    page.get_by_role("button", name="Use quantity column Beta").click()
    expect(page.get_by_label("Holding of Credit")).to_have_value("50")


def test_several_files_a_measure_and_limits(api, page, rng):
    close = yfinance_file(rng, 5)[0].drop(columns="T02")
    close.iloc[-20:, -1] = np.nan
    texts = {name: close[name].dropna().rename("Close").to_csv() for name in close}
    page.goto(api.url)
    files = [{"name": f"{name}.csv", "mimeType": "text/csv", "buffer": text.encode()} for name, text in texts.items()]
    page.set_input_files("#file", files)
    page.get_by_role("button", name="Use all the data").click()
    expect(page.get_by_label("T04: ended")).to_be_visible()
    page.get_by_role("button", name="Leave out").click()
    expect(page.locator("#assets .name")).to_have_text(["T00", "T01", "T03"])

    page.click("#limits summary")
    page.select_option("#measure", "cvar")
    expect(page.locator("#figures")).to_contain_text("Expected shortfall, one period")
    page.fill("#target-volatility", "5")
    expect(page.locator("#figures dd").first).to_have_text("5.0%")
    page.fill("#target-volatility", "")
    page.fill("#max-turnover", "30")
    expect(page.locator("#allocation .error")).to_contain_text("needs the holdings")
    page.get_by_label("Holding of T00").fill("1000")
    page.fill("#cash", "0")
    capital = 1000 * close["T00"].iloc[-1]
    expect(page.locator("#figures")).to_contain_text("Turnover30.0%")
    assert downloaded_orders(page)["value"].sum() == pytest.approx(0.3 * capital, rel=0.02)
    photograph(page, "limits")
    assert [fault for fault in page.faults if "422" not in fault] == []


@pytest.mark.parametrize(
    ("text", "offers"),
    [
        ("Date,A,B\n2024-01-01,0.01,-0.02\n2024-01-02,0.02,0.01\n2024-01-03,-0.01,0\n", ["They are returns"]),
        ("Date,A\n01/02/2024,5\n02/01/2024,6\n03/01/2024,7\n", ["Day first", "Month first"]),
        (
            "Date,Open,High,Low\n2024-01-01,5,6,4\n2024-01-02,6,7,5\n",
            [f"Use field {x}" for x in ("Open", "High", "Low")],
        ),
    ],
)
def test_a_refusal_offers_its_remedies(api, page, text, offers):
    page.goto(api.url)
    upload(page, text)
    expect(page.locator("#market .offer")).to_have_text(offers)
