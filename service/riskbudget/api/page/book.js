// The account as a form: its cash, and a row for each asset and for each holding that the market lacks.

import { refuse } from "./api.js";
import { $, button, element, number, row, touch } from "./dom.js";

const RULES = { "": "None", no_sell: "Do not sell", no_buy: "Do not buy", frozen: "Do not trade", exclude: "Exclude" };
const RULES_FOR_UNKNOWN = { "": "Choose…", keep: "Keep", sell: "Sell" };
// A short is a debt, so it cannot be kept out of the account's value.
const RULES_FOR_UNKNOWN_SHORT = { "": "Choose…", sell: "Close" };
const NAMES_IN_A_MESSAGE = 5;

const book = {
  assets: [],
  lastPrices: new Map(),
  pricedBy: "",
  // The positions file's own prices.
  stated: new Map(),
  // What was typed or came from a positions file, as text by name. A price here outranks the market's last one.
  held: new Map(),
  price: new Map(),
  lot: new Map(),
  rule: new Map(),
  // Why there can be no orders, from when a positions file is opened until it is read or the holdings are typed.
  obstacle: null,
};

export const marketAssets = () => book.assets;

export function setObstacle(obstacle) {
  book.obstacle = obstacle;
}

/** Takes a market's assets and last prices. What is held stays. */
export function useMarket({ assets, last_prices, history, diagnostics }) {
  book.assets = assets;
  book.lastPrices = new Map(assets.map((name, at) => [name, last_prices?.[at]]));
  const field = diagnostics.file?.last_prices;
  const when = history?.dates ? `, ${history.dates.at(-1).replace(/[T ]00:00.*/, "")}` : "";
  book.pricedBy = last_prices?.some(Boolean) ? `the price file's last${field ? ` (${field}${when})` : when}` : "";
  book.price = new Map(book.stated);
  show();
}

/** Takes a positions file's quantities and prices, each an object by name. */
export function useHoldings(holdings, prices) {
  book.held = new Map(Object.entries(holdings ?? {}));
  book.stated = new Map(Object.entries(prices ?? {}));
  book.price = new Map(book.stated);
  show();
}

/** One account's rules and payments say nothing of another's. */
export function forgetInstructions() {
  book.rule.clear();
  $("cash").value = $("cash-flow").value = $("reserve").value = "";
}

const isKnown = (name) => book.lastPrices.has(name);
const quantityOf = (name) => Number(book.held.get(name) ?? 0);
const priceOf = (name) => book.price.get(name) ?? book.lastPrices.get(name) ?? "";
const unknownHoldings = () => [...book.held.keys()].filter((name) => !isKnown(name) && quantityOf(name));

function rulesFor(name) {
  if (isKnown(name)) return RULES;
  return quantityOf(name) < 0 ? RULES_FOR_UNKNOWN_SHORT : RULES_FOR_UNKNOWN;
}

function ruleOf(name) {
  const rule = book.rule.get(name);
  return rule in rulesFor(name) ? rule : "";
}

function rowOf(name) {
  const bound = (kind, label) => ({
    className: kind,
    ariaLabel: `${label} ${name}`,
    oninput: ({ target }) => book[kind].set(name, target.value),
  });
  const input = (kind, label, value, more) => element("input", { type: "number", step: "any", value, ...bound(kind, label), ...more });
  const choices = Object.entries(rulesFor(name)).map(([value, words]) => element("option", { value, selected: value === ruleOf(name) }, words));
  const line = row("td", [
    element("span", { title: name }, name),
    input("held", "Holding of", book.held.get(name) ?? "", { placeholder: "0" }),
    input("price", "Price of", priceOf(name), { min: 0 }),
    input("lot", "Lot of", book.lot.get(name) ?? "", { min: 0, placeholder: $("lot").value }),
    element("select", bound("rule", "Rule for"), ...choices),
  ]);
  line.classList.toggle("unknown", !isKnown(name));
  return line;
}

/** Holdings that the market lacks come first, since each needs a decision. */
function show() {
  $("book").tBodies[0].replaceChildren(...[...unknownHoldings(), ...book.assets].map(rowOf));
  const sources = [];
  if (book.stated.size) sources.push("the positions file's");
  if (book.pricedBy) sources.push(book.pricedBy);
  $("priced").textContent = sources.length
    ? `Prices are ${sources.join(", or else ")}. Check them before you trade.`
    : "No file gives prices to trade at. Type them here.";
}

export function showLotSize() {
  for (const input of $("book").querySelectorAll(".lot")) input.placeholder = $("lot").value;
}

/** What to say when the service wants a price, or null if every row that may need one has it. */
export function missingPrices() {
  const toClose = unknownHoldings().filter((name) => ruleOf(name) === "sell");
  const lacking = [...toClose, ...book.assets].filter((name) => !(priceOf(name) > 0));
  if (!lacking.length) return null;
  const contracts = lacking.every(isKnown) ? "" : " For an option or a future, give the price of one whole contract.";
  return `There is no price for ${listed(lacking)}. Type it in the table, under Price.${contracts}`;
}

function listed(names) {
  const more = names.length > NAMES_IN_A_MESSAGE ? ` and ${names.length - NAMES_IN_A_MESSAGE} more` : "";
  return names.slice(0, NAMES_IN_A_MESSAGE).join(", ") + more;
}

/** A holding that the market lacks is neither sold nor kept until the user says which. */
function requireDecisions() {
  const undecided = unknownHoldings().filter((name) => !ruleOf(name));
  if (!undecided.length) return;
  const longs = undecided.filter((name) => quantityOf(name) > 0);
  const names = longs.length ? longs : undecided;
  const decide = (rule) => () => {
    for (const name of names) book.rule.set(name, rule);
    show();
    touch($("account"));
  };
  const them = names.length > 1 ? "them" : "it";
  const lacking = `not among the market's assets: ${listed(names)}.`;
  if (!longs.length) {
    const message = `Held short, but ${lacking} A short is a debt, and cannot be left out. Add its prices to the market, or close it.`;
    throw { message, offers: [button(`Close ${them}`, decide("sell"))] };
  }
  const message = `Held, but ${lacking} What you keep is left out of the account's value and of every limit.`;
  throw { message, offers: [button(`Keep ${them}`, decide("keep")), button(`Sell ${them}`, decide("sell"))] };
}

/** The account's fields of a rebalance, or null until there is a figure for the cash. Throws what is still to be settled. */
export function account() {
  if (book.obstacle) throw book.obstacle;
  const unreadable = $("account").querySelector("input:invalid");
  if (unreadable) refuse(`${unreadable.ariaLabel ?? unreadable.labels[0].textContent.trim()}: ${unreadable.validationMessage}`);
  requireDecisions();
  if ($("cash").value === "") return null;
  const names = [...book.assets, ...unknownHoldings()];
  const byName = (some, valueOf) => Object.fromEntries(some.map((name) => [name, Number(valueOf(name))]));
  const priced = names.filter((name) => priceOf(name) !== "");
  if (!priced.length) refuse("There are no prices to trade at. Type them in the table.");
  const ruled = (...rules) => {
    const found = names.filter((name) => rules.includes(ruleOf(name)));
    return found.length ? found : undefined;
  };
  return {
    holdings: byName(names, quantityOf),
    prices: byName(priced, priceOf),
    lot_sizes: byName(names, (name) => book.lot.get(name) || $("lot").value),
    cash: number("cash"),
    cash_flow: number("cash-flow"),
    min_cash: number("reserve"),
    fees: (number("fees") ?? 0) / 10_000,
    no_sell: ruled("no_sell", "frozen"),
    no_buy: ruled("no_buy", "frozen"),
    exclude: ruled("exclude", "sell"),
    other_holdings: ruled("keep") ? "keep" : undefined,
  };
}
