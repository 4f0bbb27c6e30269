"""Reading ragged daily files, wide and long, and estimating from them."""

import io
import re

import numpy as np
import pandas as pd

from benchmarks.common import Service, heading, ms, row
from benchmarks.scaling import peaks
from tests import markets


def files(periods, n):
    """Synthetic prices. Nine assets in ten list late, nearly all on different days, and one in five ends early."""
    rng = np.random.default_rng(0)
    prices = markets.ragged(rng, 100 * np.cumprod(1 + markets.history(rng, periods, n) / 3, axis=0), 0.9, 0.2)
    dates = pd.Index(pd.bdate_range("2005-01-03", periods=periods).strftime("%Y-%m-%d"), name="date")
    wide = pd.DataFrame(prices, dates, pd.Index([f"S{at}" for at in range(n)], name="ticker"))
    for layout, frame in (("wide", wide), ("long", wide.stack().dropna().rename("close"))):
        frame.to_csv(text := io.StringIO(), float_format="%.4f")
        yield layout, text.getvalue().encode()


def main():
    heading("Ragged daily files", "assets × days", "layout", "size", "whole request", "worker's peak")
    for periods, n in ((500, 500), (5000, 50), (5000, 500)):
        for layout, body in files(periods, n):
            with Service() as service:
                path, headers = "/v1/estimates?kind=prices&missing=available", {"Content-Type": "text/csv"}
                replies = [service.http.post(path, content=body, headers=headers) for _ in range(3)]
                assert replies[0].status_code == 200, replies[0].text
                spans = [re.findall(r"dur=([\d.]+)", reply.headers["server-timing"]) for reply in replies]
                seconds = np.median(np.array(spans, dtype=float).sum(axis=1)) / 1e3
                row(
                    f"{n} × {periods:,}",
                    layout,
                    f"{len(body) / 1e6:.1f} MB",
                    ms(seconds),
                    f"{peaks(service)[1]:.0f} MB",
                )
