"""The page, in headless Chromium. SCREENSHOTS names a folder to save pictures of it in."""

import csv
import json
import os
import shutil
import subprocess
from pathlib import Path
from urllib.parse import urlsplit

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


def upload(page, text, name="mine.csv"):
    page.set_input_files("#file", {"name": name, "mimeType": "text/csv", "buffer": text.encode()})


def photograph(page, name):
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(folder) / f"{name}.png", full_page=True, animations="disabled")


def test_a_visit(api, page):
    page.goto(api.url)
    shares = page.locator(".risk span")
    expect(shares).to_have_text(["16.7%"] * 6)
    expect(page.locator("#growth path")).to_have_count(2)
    photograph(page, "opened")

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
    page.click("summary")
    page.select_option("[name=decimal]", "comma")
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
