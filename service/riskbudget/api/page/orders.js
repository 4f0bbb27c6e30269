// From an allocation, the holdings and the capital to orders.

import { Refusal, batch, refuse } from "./api.js";
import { $, amount, element, fraction, percent, report, row } from "./dom.js";
import { downloadOrders } from "./exports.js";
import { readHoldings } from "./holdings.js";
import { offers } from "./remedies.js";

const SIDES = { buy: "Buy", sell: "Sell", sell_short: "Sell short", buy_to_cover: "Buy to cover" };
// `refusal` stands from a holdings file that was not read until the holdings are given again. No orders are made meanwhile.
const book = { assets: [], file: null, refusal: null };
const column = (kind) => [...$("book").querySelectorAll(`input.${kind}`)];

/** New prices. What is held stays, and a holding that has lost its asset stops the orders. */
export function showBook({ assets, last_prices, history, diagnostics }) {
  const held = new Map(column("held").map((input, at) => [book.assets[at], input.value]));
  const lots = new Map(column("lot").map((input, at) => [book.assets[at], input.value]));
  const input = (className, ariaLabel, value, placeholder = "") =>
    element("input", { type: "number", step: "any", className, ariaLabel, value: value ?? "", placeholder });
  const rows = assets.map((name, at) =>
    row("td", [
      element("span", { title: name }, name),
      input("held", `Holding of ${name}`, held.get(name), "0"),
      input("price", `Price of ${name}`, last_prices?.[at]),
      input("lot", `Lot of ${name}`, lots.get(name), $("lot").value),
    ]),
  );
  $("book").tBodies[0].replaceChildren(...rows);
  book.assets = assets;
  const field = diagnostics.file?.last_prices;
  const when = history?.dates ? `, ${history.dates.at(-1).replace(/[T ]00:00.*/, "")}` : "";
  $("priced").textContent = last_prices?.some(Boolean)
    ? `Prices are the last in the file${field ? ` (${field}${when})` : when}. Check them before you trade.`
    : "The file gives no prices to trade at. Type them here.";
  const lost = [...held].find(([name, quantity]) => Number(quantity) && !assets.includes(name));
  if (book.file) fillHoldings();
  else if (lost) book.refusal = { message: `'${lost[0]}' was held, and is no longer among the assets. Give the holdings again.` };
}

function fillHoldings() {
  const { name, buffer, decimal } = book.file;
  let held = new Map();
  try {
    held = readHoldings(buffer, book.assets, decimal);
    book.refusal = null;
  } catch (error) {
    const choose = ([[, mark]]) => useHoldings({ ...book.file, decimal: mark });
    book.refusal = { message: `${name} was not read. ${error.message}`, offers: offers(error.message, choose) };
  }
  column("held").forEach((input, at) => (input.value = held.get(book.assets[at]) ?? ""));
  $("held-source").textContent = book.refusal ? "Holdings" : `${name}: ${held.size} held`;
}

function useHoldings(file) {
  book.file = file;
  fillHoldings();
  $("account").dispatchEvent(new Event("input"));
}

export async function openHoldings(file) {
  $("orders").open = true;
  if (file) useHoldings({ name: file.name, buffer: await file.arrayBuffer() });
}

/** Once a holding is typed, the table counts and no longer the file. */
export function typed({ target }) {
  column("lot").forEach((input) => (input.placeholder = $("lot").value));
  if (!target.matches(".held")) return;
  book.file = book.refusal = null;
  $("held-source").textContent = "Holdings, as typed";
}

/** The fields of a request for orders, and the weights held now. Throws what is still to be given. */
export function account() {
  if (book.refusal) throw book.refusal;
  if ($("capital").value === "") return null;
  const capital = $("capital").valueAsNumber;
  if (!(capital > 0)) refuse("The capital must be positive.");
  const unreadable = $("account").querySelector("input:invalid");
  if (unreadable) refuse(`${unreadable.ariaLabel ?? unreadable.labels[0].textContent.trim()}: ${unreadable.validationMessage}`);
  const [holdings, prices] = ["held", "price"].map((kind) => column(kind).map((input) => Number(input.value)));
  const unpriced = book.assets.filter((_, at) => !(prices[at] > 0));
  if (unpriced.length) refuse(`There is no price for ${unpriced.slice(0, 5).join(", ")}. Type it in the table, or leave out an asset that has ended.`);
  const lot_sizes = column("lot").map((input) => Number(input.value || $("lot").value));
  const current = holdings.map((quantity, at) => (quantity * prices[at]) / capital);
  return { fields: { capital, holdings, prices, lot_sizes, fees: (fraction("fees") ?? 0) / 100 }, current };
}

/** Nothing that was made for other inputs may be downloaded. */
export function withdrawOrders() {
  $("download-orders").disabled = true;
}

/** `measured` is the risk measure's fields. `isCurrent` says whether the inputs still stand. */
export async function makeOrders(market, allocation, { measured, constraints }, isCurrent) {
  try {
    const given = account();
    $("tickets").hidden = !(given && allocation);
    if (!given) return report("orders");
    if (!allocation) refuse("There is no allocation to trade towards. See above.");
    const { fields, current } = given;
    const decomposition = (weights) => ({ method: "risk/decomposition", weights, ...measured });
    const limits = constraints?.max_weights === undefined ? undefined : { max_weights: constraints.max_weights };
    const [made] = await batch(market, [{ method: "orders", weights: allocation.weights, constraints: limits, ...fields }]);
    if (made instanceof Refusal) throw made;
    const [before, after] = await batch(market, [current, made.weights].map(decomposition));
    if (!isCurrent()) return;
    showOrders(made, given, [before, after].map((reply) => reply.risk?.relative), constraints?.max_turnover);
    $("download-orders").onclick = () => downloadOrders(made, fields.prices);
    $("download-orders").disabled = false;
    report("orders");
  } catch (error) {
    $("tickets").hidden = true;
    report("orders", error);
  }
}

function showOrders({ assets, orders, cash, fees, summary, warnings }, { fields, current }, [before, after], mostTurnover) {
  const traded = new Set(orders.map(({ asset }) => asset));
  const kept = assets.filter((name, at) => !traded.has(name) && fields.holdings[at]).map((asset) => ({ asset }));
  const rows = [...orders, ...kept].map(({ asset, side, quantity, value }) => {
    const at = assets.indexOf(asset);
    const order = side ? `${SIDES[side]} ${amount(quantity, 0, 8)}` : "Keep";
    return row("td", [element("span", { title: asset }, asset), order, side ? amount(value) : "", percent(before?.[at]), percent(after?.[at])]);
  });
  $("order-list").tBodies[0].replaceChildren(...rows);
  const held = fields.capital * current.reduce((sum, weight) => sum + weight);
  $("totals").textContent =
    `${orders.length} orders, sales first. Held now ${amount(held)}, cash after ${amount(cash)}, ` +
    `fees ${amount(fees)}, turnover ${percent(summary.turnover)}.`;
  const notes = warnings.filter(({ code }) => ["far_from_target", "not_closed", "weights_scaled"].includes(code)).map(({ detail }) => detail);
  if (held > fields.capital) notes.push("The holdings are worth more than the capital, so these orders take money out. The capital is cash plus holdings.");
  if (summary.turnover > mostTurnover) notes.push(`Rounding to lots takes the turnover to ${percent(summary.turnover, 2)}, past its limit.`);
  $("order-notes").replaceChildren(...notes.map((note) => element("li", {}, note)));
}
