// The chosen method against equal weights, over the history that was read.

import { fail } from "./access.js";
import { backtest } from "./api.js";
import { controls, strategy } from "./controls.js";
import { $, report } from "./dom.js";
import { asHistory } from "./market.js";
import { METHODS } from "./methods.js";
import { state } from "./state.js";
import { showBacktest } from "./views.js";

// A backtest starts with a window of a year, or of this many rows if a year has too few to estimate from.
const LEAST_WINDOW = 52;
let running = null;

export const stopBacktest = () => running?.abort();

export function suggestWindow({ history, diagnostics }) {
  const wanted = Math.max(LEAST_WINDOW, diagnostics.periods_per_year);
  $("window").defaultValue = Math.max(2, Math.min(wanted, Math.floor(history.returns.length / 2)));
}

/** What was run for other inputs no longer holds. */
export function withdrawBacktest() {
  stopBacktest();
  report("backtest");
  showBacktest(null, state.read.history ? "Run it to see how this method would have done." : "This needs returns or prices.");
}

export async function runBacktest() {
  stopBacktest();
  running = new AbortController();
  const { signal } = running;
  const request = {
    ...asHistory(state.read),
    window: $("window").valueAsNumber,
    rebalance_every: $("every").valueAsNumber,
    trading_cost: $("cost").valueAsNumber / 10_000,
    strategies: [
      { name: METHODS[$("method").value].title, ...strategy(controls()) },
      { name: "Equal weights", method: "equal-weight" },
    ],
  };
  report("backtest");
  $("progress").value = 0;
  try {
    showBacktest(await backtest(request, (done) => ($("progress").value = done), signal));
  } catch (error) {
    if (!signal.aborted) fail("backtest", error);
  }
}
