// From the controls to the allocation, its place on the path, and then the orders.

import { fail } from "./access.js";
import { Refusal, batch, refuse } from "./api.js";
import { withdrawBacktest } from "./backtest.js";
import { controls, returnTarget, showControls, strategy } from "./controls.js";
import { $, percent, report } from "./dom.js";
import { curlCommand } from "./exports.js";
import { marketOf } from "./market.js";
import { METHODS, pick } from "./methods.js";
import { makeOrders, showNoOrders, withdrawOrders } from "./orders.js";
import { explained } from "./refusals.js";
import { serially, state } from "./state.js";
import { showAllocation, showPath } from "./views.js";

// The market and the fields that `state.paths` were traced for.
let traced = {};

/** The paths belong to the market and to no account, so a turnover limit has no part in them. */
function pathFields(chosen) {
  const { takes } = METHODS[chosen.method];
  const fields = pick(chosen, ["budgets", ...takes.filter((name) => name === "max_volatility")]);
  if (takes.includes("constraints") && chosen.constraints?.max_weights !== undefined) {
    fields.constraints = pick(chosen.constraints, ["max_weights"]);
  }
  // On scenarios a path takes many slow solves, so it is drawn only where the slider is in use.
  const isMeasured = takes.includes("min_return") && takes.includes("risk_measure");
  return isMeasured ? { ...fields, ...pick(chosen, ["risk_measure", "confidence"]) } : fields;
}

async function tracePaths(read, chosen) {
  const fields = pathFields(chosen);
  const key = JSON.stringify(fields);
  if (traced.read === read && traced.key === key) return;
  const jobs = [
    { method: "frontiers/rbmv", ...fields },
    { method: "frontiers/mean-variance", ...pick(fields, ["constraints"]) },
  ];
  const replies = read.expected_returns
    ? await batch(marketOf(read, fields.risk_measure), jobs)
    : [new Refusal({ detail: "This needs returns or prices." })];
  const refusal = replies.find((reply) => reply instanceof Refusal);
  state.paths = refusal ? null : { rbmv: replies[0].points, efficient: replies[1].points };
  traced = { read, key };
  $("target").disabled = Boolean(refusal);
  report("path", refusal && explained(refusal));
}

async function allocate(market, { method, ...fields }) {
  $("curl").textContent = curlCommand(`allocations/${method}`, { ...fields, ...market });
  const [reply] = await batch(market, [{ method, ...fields }]);
  if (reply instanceof Refusal) throw reply;
  return reply;
}

/** A turnover limit is measured from the holdings, so the allocation is then the target of the account's orders. */
async function allocateFromHoldings(market, target, isCurrent) {
  $("orders").open = true;
  const { request, reply, refusal } = await makeOrders(market, target, isCurrent);
  if (refusal) refuse("With a turnover limit this depends on the account, which has no orders yet. See below.");
  if (!reply) refuse("A turnover limit needs the holdings and the cash. Give them under Orders.");
  $("curl").textContent = curlCommand("rebalance", request);
  return reply.target;
}

const solve = serially(async () => {
  const { read, edits } = state;
  if (!read) return;
  const isCurrent = () => edits === state.edits;
  const chosen = controls();
  const limitsTurnover = strategy(chosen).constraints?.max_turnover !== undefined;
  const market = marketOf(read, strategy(chosen).risk_measure);
  let target;
  try {
    await tracePaths(read, chosen);
    target = strategy(chosen); // Only now is its return target known.
    $("target-value").textContent = percent(returnTarget(chosen), 2);
    const reply = await (limitsTurnover ? allocateFromHoldings(market, target, isCurrent) : allocate(market, target));
    if (read !== state.read) return;
    state.allocation = reply;
    showAllocation(reply, target.min_budgets ?? (target.budgets && chosen.shares), read);
    report("allocation");
  } catch (error) {
    state.allocation = null;
    fail("allocation", explained(error));
  }
  $("download").disabled = !state.allocation;
  showPath(state.paths, state.allocation, chosen.method);
  if (limitsTurnover || !isCurrent()) return;
  if (state.allocation) await makeOrders(market, target, isCurrent);
  else showNoOrders({ message: "There is no allocation to trade towards. See above." });
});

/** After a change to the account. */
export function refresh() {
  state.edits++;
  withdrawOrders();
  return solve();
}

/** After a change to the market or the method. */
export async function changed() {
  showControls();
  if (!state.read) return;
  withdrawBacktest();
  await refresh();
}
