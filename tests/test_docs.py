"""Every example in the docs runs against a real service, and the studies run on the example file."""

import json
import re
import sys

import pytest

from riskbudget.errors import ERRORS
from riskbudget.settings import Settings
from tests.harness import ROOT, run
from tests.real_data import located

PAGES = {path: path.read_text() for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
README = PAGES[ROOT / "README.md"]
# Commands that set up or take minutes are shown as `console`, and are not run.
EXAMPLES = {
    f"{path.name}-{at}": block
    for path, text in PAGES.items()
    for at, block in enumerate(re.findall(r"^```(sh|python)\n(.*?)^```", text, re.S | re.M))
}


def run_example(api, language, code):
    code = code.replace("http://127.0.0.1:8000", api.url).replace("curl ", "curl -sS --fail-with-body ")
    return run(*(["sh", "-e"] if language == "sh" else [sys.executable]), "-c", code)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_runs(api, name):
    assert run_example(api, *EXAMPLES[name])


def assert_shows(shown, real):
    if isinstance(shown, dict):
        for name, value in shown.items():
            assert_shows(value, real[name])
    elif isinstance(shown, list):
        for value, real_value in zip(shown, real, strict=True):
            assert_shows(value, real_value)
    else:
        assert real == pytest.approx(shown, abs=5e-5)


@pytest.mark.parametrize("at", [0, 1])
def test_the_readmes_replies_are_the_real_ones(api, at):
    shown = re.findall(r"^```json\n(.*?)^```", README, re.S | re.M)[at]
    assert_shows(json.loads(shown), json.loads(run_example(api, *EXAMPLES[f"README.md-{at}"])))


def test_the_readmes_orders_are_the_real_ones(api):
    command, shown = re.search(
        r"^```sh\n(riskbudget orders.*?)\n```\s+```text\n(.*?)^```", README, re.S | re.M
    ).groups()
    assert run_example(api, "sh", f"{command} 2>&1") == shown


def test_links_lead_somewhere():
    for path, text in PAGES.items():
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
            target = (path.parent / file).resolve() if file else path
            assert target.exists(), (path, file)
            headings = re.findall(r"^#+ (.*)", PAGES.get(target, ""), re.M)
            assert not anchor or anchor in [heading.lower().replace(" ", "-") for heading in headings], (path, anchor)


def test_every_setting_and_error_is_explained():
    names = [*(name.upper() for name in Settings.model_fields), *ERRORS]
    assert [name for name in names if f"`{name}`" not in PAGES[ROOT / "docs/operations.md"]] == []


@pytest.mark.parametrize(
    ("script", "arguments", "rows"),
    [
        ("rbmv_calibration", ["--years", "20"], 3),
        ("rbmv_backtest", ["examples/prices.csv", "--kind", "prices"], 4),
        ("min_risk_budgets", ["examples/prices.csv", "--kind", "prices", "--cost", "0.001"], 5),
    ],
)
def test_the_study_runs(api, tmp_path, script, arguments, rows):
    printed = run(
        sys.executable, f"examples/{script}.py", *arguments, "--url", api.url, "--plot", tmp_path / "plot.png"
    )
    assert len(printed.splitlines()) == 2 + rows
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_the_etf_study_gives_table_1_of_bhardwaj_et_al(api, tmp_path):
    prices = located("etf/daily_prices.csv")
    printed = run(sys.executable, "examples/etf_floors.py", prices, "--url", api.url, "--plot", tmp_path / "plot.png")
    rows = [line.strip("| ").split(" | ") for line in printed.splitlines() if line.startswith(("| 2", "| 4"))]
    drawdowns = {tuple(row[:3]): [float(depth) for depth in row[5].split(", ")] for row in rows}
    assert drawdowns["2", "medians", "Equal weights"] == [0.287, 0.169, 0.164, 0.068, 0.057]
    assert drawdowns["2", "medians", "MRB"][:3] == pytest.approx([0.15, 0.12, 0.08], abs=0.01)  # Their Table 2.
    assert [row[-1] for row in rows] == ["0"] * 16
