import csv
import json
import os
import subprocess
import sys

import pandas as pd
import pytest

from riskbudget.cli import main
from riskbudget.cli.output import show
from riskbudget.schemas.replies import Caveat
from tests.harness import ROOT, run

EXAMPLE = str(ROOT / "examples/prices.csv")


@pytest.fixture
def allocate(capsys):
    def run(*arguments):
        main(["allocate", *arguments])
        return capsys.readouterr().out

    return run


def test_it_answers_as_the_service_does(api, allocate):
    options = ["--method", "rbmv", "--periods-per-year", "52", "--min-return", "0.06", "--budgets", "3,2,1,1,1,1"]
    printed = json.loads(allocate(EXAMPLE, *options, "--format", "json"))
    read = api.http.post("/v1/estimates?kind=prices&periods_per_year=52", content=(ROOT / EXAMPLE).read_bytes()).json()
    market = {name: read[name] for name in ("assets", "covariance", "expected_returns")}
    expected = api.ok("rbmv", **market, min_return=0.06, budgets=[3, 2, 1, 1, 1, 1])
    assert printed["weights"] == pytest.approx(expected["weights"], abs=1e-12)
    assert f"{expected.weights[0]:.2%}" in allocate(EXAMPLE, *options).splitlines()[1]


def test_several_files_answer_as_one_does(allocate, tmp_path):
    paths = []
    for name, series in pd.read_csv(EXAMPLE, index_col=0).items():
        series.rename("Close").to_csv(path := tmp_path / f"{name}.csv")
        paths.append(str(path))
    assert allocate(*paths, "--format", "csv") == allocate(EXAMPLE, "--format", "csv")


def test_a_reader_that_leaves_early_gets_no_traceback():
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        command = [sys.executable, "-m", "riskbudget", "allocate", EXAMPLE]
        done = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 141
    assert "Error" not in done.stderr


def test_names_stay_text(allocate, tmp_path):
    path = tmp_path / "covariance.csv"
    path.write_text('"=SUM(A1,A2)",\x1b[31mred\n1,0\n0,4\n')
    rows = list(csv.reader(allocate(str(path), "--kind", "covariance", "--format", "csv").splitlines()))
    assert (rows[1][0], float(rows[1][1])) == ("'=SUM(A1,A2)", pytest.approx(2 / 3))
    assert "\x1b" not in allocate(str(path), "--kind", "covariance")


@pytest.mark.parametrize(
    ("control", "spelt"),
    [("\r", r"\r"), ("\n", r"\n"), ("\x1b", r"\x1b"), ("\x9b", r"\x9b"), ("\u2028", r"\u2028"), ("\u202e", r"\u202e")],
)
def test_no_control_character_is_printed(capsys, control, spelt):
    name = f"A{control}=1+1"
    printed = {}
    for form in ("csv", "table", "json"):
        show(form, [name], [[name, 1]], [name], [Caveat(code="note", detail=name)])
        printed[form] = capsys.readouterr()
    assert printed["csv"] == (f"A{spelt}=1+1,1\n", f"warning: A{spelt}=1+1\n")
    assert printed["table"].out == f"A{spelt}=1+1\n"
    assert printed["json"].out[:-1].isprintable()
    assert json.loads(printed["json"].out) == [name]

    with pytest.raises(SystemExit) as refusal:
        main(["allocate", name])
    assert f"Cannot read A{spelt}=1+1" in refusal.value.code
    with pytest.raises(SystemExit):
        main(["openapi", name])
    assert f"unrecognized arguments: A{spelt}=1+1" in capsys.readouterr().err


def test_a_name_in_a_file_starts_no_row_and_keeps_its_joiners(allocate, tmp_path):
    (path := tmp_path / "covariance.csv").write_bytes('"A\r=1+1",B\u200cC\n1,0\n0,4\n'.encode())
    rows = csv.reader(allocate(str(path), "--kind", "covariance", "--format", "csv").splitlines())
    assert [row[0] for row in rows] == ["asset", r"A\r=1+1", "B\u200cC"]


@pytest.mark.parametrize(("form", "name"), [("csv", "Société"), ("json", "Société"), ("table", r"Soci\xe9t\xe9")])
def test_names_outlast_an_ascii_locale(tmp_path, monkeypatch, form, name):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    (path := tmp_path / "covariance.csv").write_bytes("Société,B\n1,0\n0,4\n".encode())
    assert name in run("riskbudget", "allocate", path, "--kind", "covariance", "--format", form)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["absent.csv"], "Cannot read"),
        ([EXAMPLE, "--min-return", "1"], "no field 'min_return'"),
        ([EXAMPLE, "--kind", "x"], "kind"),
    ],
)
def test_a_fault_is_one_line(allocate, arguments, words):
    with pytest.raises(SystemExit, match=words):
        allocate(*arguments)
