// The account's orders, from one call to the service, and how each limit stands before and after them.

import { fail } from "./access.js";
import { rebalance } from "./api.js";
import { account, missingPrices } from "./book.js";
import { $, amount, element, percent, report, row } from "./dom.js";
import { downloadOrders } from "./exports.js";
import { chosenAccountId } from "./positions.js";
import { explained } from "./refusals.js";
import { state } from "./state.js";

const SIDES = { buy: "Buy", sell: "Sell", sell_short: "Sell short", buy_to_cover: "Buy to cover" };
const LIMITS = {
  max_weights: "Max weight",
  min_weights: "Min weight",
  max_turnover: "Max turnover",
  max_volatility: "Max volatility",
  target_volatility: "Volatility target",
  min_return: "Return target",
  min_budgets: "Floor",
  min_cash: "Cash reserve",
};
// The service words these for its own fields and methods.
const WARNINGS = {
  limit_overruled: "A holding's rule keeps it outside its weight limit. A rule outranks a limit.",
  sense_changed: "Risk budgeting has no exact answer within these rules and limits, so the orders aim as near the budgets as those allow.",
};

/** Nothing that was made for other inputs may be downloaded. */
export function withdrawOrders() {
  $("download-orders").disabled = true;
}

/** Shows why there are none, or without an `error` asks for the cash. */
export function showNoOrders(error) {
  $("tickets").hidden = true;
  if (error) fail("orders", explained(error, { ofAccount: true }));
  else report("orders");
}

/**
 * The request and its reply, or the `refusal`, or neither while the account is still to be given.
 * `isCurrent` says whether the inputs still stand.
 */
export async function makeOrders(market, target, isCurrent) {
  try {
    const fields = account();
    if (!fields) {
      showNoOrders();
      return {};
    }
    const request = { ...market, ...fields, target };
    const reply = await rebalance(request);
    if (isCurrent()) showOrders(reply, request);
    return { request, reply };
  } catch (error) {
    if (error.isPassing) return {};
    if (error.field === "prices") error.message = missingPrices() ?? error.message;
    if (isCurrent()) showNoOrders(error);
    return { refusal: error };
  }
}

function showOrders(reply, { holdings, prices, no_sell, no_buy, exclude, min_cash, target }) {
  const { orders, value, cash, fees, summary, limits, warnings } = reply;
  $("order-list").tBodies[0].replaceChildren(...orderRows(reply, holdings));
  const count = orders.length === 1 ? "1 order" : `${orders.length} orders, sales first`;
  $("totals").textContent =
    `${orders.length ? count : "No orders would come nearer the target"}. Account value ${amount(value)}, ` +
    `cash after ${amount(cash)}, fees ${amount(fees)}, turnover ${percent(summary.turnover)}.`;
  const isTargetShown = target.constraints?.max_turnover !== undefined;
  $("ruled").hidden = isTargetShown || !(no_sell || no_buy || exclude || min_cash);
  $("limit-list").tBodies[0].replaceChildren(...limits.map(limitRow));
  $("standing").hidden = !limits.length;
  // Doubts about the data are shown beside it already.
  const told = new Set(state.read.warnings.map(({ code }) => code));
  const notes = warnings.filter(({ code }) => !told.has(code));
  $("order-notes").replaceChildren(...notes.map(({ code, detail }) => element("li", {}, WARNINGS[code] ?? detail)));
  $("download-orders").onclick = () => downloadOrders(reply, prices, chosenAccountId());
  $("download-orders").disabled = false;
  $("tickets").hidden = false;
  report("orders");
}

/** The orders, and then each holding that stays as it is. */
function orderRows({ assets, orders, before, risk }, holdings) {
  const traded = new Set(orders.map(({ asset }) => asset));
  const kept = Object.keys(holdings).filter((name) => holdings[name] && !traded.has(name));
  return [...orders, ...kept.map((asset) => ({ asset }))].map(({ asset, side, quantity, value }) => {
    const at = assets.indexOf(asset);
    return row("td", [
      element("span", { title: asset }, asset),
      side ? `${SIDES[side]} ${amount(quantity, 0, 8)}` : "Keep",
      side ? amount(value) : "",
      percent(before?.risk.relative?.[at]),
      percent(risk?.relative?.[at]),
    ]);
  });
}

function limitRow({ kind, name, limit, before, after, holds }) {
  const figure = (value) => (kind === "min_cash" ? amount(value) : percent(value, 2));
  const title = LIMITS[kind] ?? kind;
  const label = element("span", {}, name == null ? title : `${title}: ${name}`);
  if (!holds) label.append(" ", element("span", { className: "doubt" }, figure(after) === figure(limit) ? "just missed" : "missed"));
  return row("td", [label, figure(limit), figure(before), figure(after)]);
}
