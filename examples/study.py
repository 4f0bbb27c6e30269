"""What the studies share: their arguments, their tables and their plots' style."""

import argparse

import matplotlib.pyplot as plt

from riskbudget.client import Client

plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False, "font.size": 9})


def arguments(description, *, file=True):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--url", default="http://127.0.0.1:8000", help="a running service")
    parser.add_argument("--plot", required=True, help="the picture to write")
    if file:
        parser.add_argument("file", help="CSV or xlsx, one row a period")
        parser.add_argument("--kind", default="returns", choices=("returns", "prices"))
        parser.add_argument("--periods-per-year", type=int, default=52)
    return parser


def read_history(client: Client, options):
    """The file, as the service read it, ready to send back as a backtest's market."""
    read = client.estimate(options.file, kind=options.kind, include_history=True)
    history = {"returns": read.history.returns, "dates": read.history.dates}
    return {"assets": read.assets, "history": history | {"periods_per_year": options.periods_per_year}}


def table(header, rows):
    for cells in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(cells), "|")


def shown(value, style=".2f"):
    return "–" if value is None else format(value, style)
