// Reads the controls, calls the service, and hands the replies to the views.

import { Refusal, backtest, batch, credentials, estimates, refuse } from "./api.js";
import { $, element, fraction, percent, report } from "./dom.js";
import { curlCommand, downloadWeights } from "./exports.js";
import { asHistory, ended, marketOf, without } from "./market.js";
import { MEASURES, METHODS, pick } from "./methods.js";
import { account, makeOrders, openHoldings, showBook, typed, withdrawOrders } from "./orders.js";
import { button, offers } from "./remedies.js";
import { showAllocation, showAssets, showBacktest, showDoubts, showPath } from "./views.js";

const PATH_FIELDS = ["budgets", "constraints", "current_weights", "max_volatility", "risk_measure", "confidence"];
const HISTORY_OPTIONS = ["periods_per_year", "estimator", "missing", "date_order", "resample"];
// A backtest starts with a window of a year, or of this many rows if a year has too few to estimate from.
const LEAST_WINDOW = 52;
// `edits` counts changes to the inputs, so that a reply to earlier ones is known for stale.
const state = { files: [], read: null, paths: null, pathsFor: "", allocation: null, running: null, edits: 0 };

/** One run at a time, and one more after it if asked meanwhile, so a dragged slider cannot flood the service. */
function serially(work) {
  let [busy, again] = [false, false];
  return async () => {
    again = true;
    if (busy) return;
    for (busy = true; again; busy = again) {
      again = false;
      await work();
    }
  };
}

function fail(section, error) {
  if (error.code !== "unauthorized") return report(section, error);
  $("access").hidden = false;
  $("key").focus();
  report(section, { message: credentials.key ? "That API key was not accepted." : "This service needs an API key. Enter it under Access." });
}

const budgetInputs = () => [...$("assets").querySelectorAll("input")];

/** The controls at one moment: every field that they can set, and the budgets as shares. */
function controls() {
  const budgets = budgetInputs().map((input) => Number(input.value));
  const total = budgets.reduce((sum, budget) => sum + budget) || 1;
  const shares = budgets.map((budget) => budget / total);
  const measure = $("measure").value;
  const limits = { max_weights: fraction("max-weight"), max_turnover: fraction("max-turnover") };
  return {
    method: $("method").value,
    position: fraction("target"),
    budgets,
    shares,
    min_budgets: shares.map((share) => share * (fraction("floors") ?? 0)),
    constraints: Object.values(limits).some((limit) => limit !== undefined) ? limits : undefined,
    risk_measure: measure === "volatility" ? undefined : measure,
    confidence: MEASURES[measure].tail ? fraction("confidence") : undefined,
    target_volatility: fraction("target-volatility"),
    max_volatility: fraction("max-volatility"),
  };
}

/** The slider runs along the RBMV path. */
function returnTarget({ position }) {
  if (!state.paths) return undefined;
  const [low, high] = [state.paths.rbmv[0], state.paths.rbmv.at(-1)].map(({ summary }) => summary.expected_return);
  return low + position * (high - low);
}

const strategy = (chosen) => pick({ ...chosen, min_return: returnTarget(chosen) }, ["method", ...METHODS[chosen.method].takes]);

/** Sets reading options, as a remedy's button does. */
function choose(settings) {
  for (const [option, value] of settings) $("reading").elements[option].value = value;
  readMarket();
}

const readMarket = serially(async () => {
  const { files } = state;
  const name = files.length > 1 ? `${files.length} files` : files[0].name;
  const options = Object.fromEntries([...new FormData($("reading"))].filter(([, value]) => value));
  if (options.kind === "covariance") HISTORY_OPTIONS.forEach((option) => delete options[option]);
  else options.include_history = true;
  suspend();
  let read;
  try {
    read = { ...(await estimates(files, options)), options };
  } catch (error) {
    document.body.classList.add("unread");
    const isUndated = error.pointer?.endsWith("/periods_per_year");
    const cause = isUndated ? "No dates say how long a row is. Choose that here, or under “One row is”." : error.message;
    const refusal = { message: `${name} could not be read. ${cause}`, offers: offers(error.message, choose) };
    return fail("market", error.code === "unauthorized" ? error : refusal);
  }
  if (files !== state.files) return;
  $("source").textContent = name;
  document.body.classList.remove("unread");
  report("market");
  await use(read);
  if (read.history && state.read) {
    const wanted = Math.max(LEAST_WINDOW, read.diagnostics.periods_per_year);
    $("window").defaultValue = Math.max(2, Math.min(wanted, read.history.returns.length >> 1));
    if (files[0].isExample) await runBacktest();
  }
});

/** While a file is being read, or has been refused, nothing is made from the one before it. */
function suspend() {
  state.running?.abort();
  Object.assign(state, { read: null, edits: state.edits + 1 });
  $("download").disabled = $("run").disabled = true;
  withdrawOrders();
}

function use(read, leftOut = []) {
  if (JSON.stringify(read.assets) !== state.listed) showAssets(read.assets);
  Object.assign(state, { read, pathsFor: "", listed: JSON.stringify(read.assets) });
  const span = read.history ? `, ${read.history.returns.length} returns, ${read.diagnostics.periods_per_year} a year` : "";
  $("extent").textContent = `${read.assets.length} assets${span}`;
  $("run").disabled = !read.history;
  document.body.classList.toggle("own-period", !read.history);
  const gone = ended(read);
  showDoubts(read, gone, ({ code, detail }) => (code === "rows_dropped" ? [] : offers(detail, choose)));
  if (leftOut.length) $("doubt").textContent = `Left out: ${leftOut.join(", ")}.`;
  if (gone.length && gone.length < read.assets.length) {
    const leave = button("Leave out what has ended", () => use(without(read, gone), gone));
    $("ended").replaceChildren(`Ended, yet still given a weight: ${gone.join(", ")}.`, leave);
  } else $("ended").replaceChildren();
  showBook(read);
  return changed();
}

async function tracePaths(read, chosen) {
  const { takes } = METHODS[chosen.method];
  const fields = pick(chosen, PATH_FIELDS.filter((name) => takes.includes(name) || ["budgets", "current_weights"].includes(name)));
  // On scenarios a path takes many slow solves, so it is drawn only where the slider is in use.
  if (!takes.includes("min_return")) ["risk_measure", "confidence"].forEach((name) => delete fields[name]);
  if (state.pathsFor === JSON.stringify(fields)) return;
  const jobs = [{ method: "frontiers/rbmv", ...fields }, { method: "frontiers/mean-variance", ...pick(fields, ["constraints", "current_weights"]) }];
  const replies = read.expected_returns ? await batch(marketOf(read, fields.risk_measure), jobs) : [new Refusal({ detail: "This needs returns or prices." })];
  const refusal = replies.find((reply) => reply instanceof Refusal);
  state.paths = refusal ? null : { rbmv: replies[0].points, efficient: replies[1].points };
  if (read === state.read) state.pathsFor = JSON.stringify(fields);
  $("target").disabled = Boolean(refusal);
  report("path", refusal);
}

/** A turnover limit is measured from the holdings. */
function withHoldings(chosen) {
  if (chosen.constraints?.max_turnover === undefined || !METHODS[chosen.method].takes.includes("constraints")) return chosen;
  $("orders").open = true;
  const given = account() ?? refuse("A turnover limit needs the holdings and the capital. Give them under Orders.");
  return { ...chosen, current_weights: given.current };
}

/** Buttons that set a limit to the nearest figure that can be met. */
function attainable({ attainable: { min_turnover, min_volatility } = {} }) {
  const offer = (id, words, least) => {
    if (least == null || $(id).value === "" || $(id).parentElement.hidden) return [];
    const value = Math.ceil(least * 1e4) / 100;
    return [button(`${words} ${value}%`, () => {
      $(id).value = value;
      changed();
    })];
  };
  return [
    ...offer("max-turnover", "Allow a turnover of", min_turnover),
    ...["max-volatility", "target-volatility"].flatMap((id) => offer(id, "Allow a volatility of", min_volatility)),
  ];
}

const solve = serially(async () => {
  const { read, edits } = state;
  if (!read) return;
  const isCurrent = () => edits === state.edits;
  let fields = {};
  try {
    const chosen = withHoldings(controls());
    await tracePaths(read, chosen);
    const { method, ...own } = strategy(chosen);
    fields = { ...own, ...pick(chosen, ["current_weights"]) };
    const market = marketOf(read, fields.risk_measure);
    $("target-value").textContent = percent(returnTarget(chosen), 2);
    $("curl").textContent = curlCommand(method, { ...fields, ...market });
    const [reply] = await batch(market, [{ method, ...fields }]);
    if (read !== state.read) return;
    if (reply instanceof Refusal) throw reply;
    state.allocation = reply;
    showAllocation(reply, fields.min_budgets ?? (fields.budgets && chosen.shares), read);
    report("allocation");
  } catch (error) {
    state.allocation = null;
    fail("allocation", { code: error.code, message: error.message, offers: attainable(error) });
  }
  $("download").disabled = !state.allocation;
  showPath(state.paths, state.allocation);
  const asked = { measured: pick(fields, ["risk_measure", "confidence"]), constraints: fields.constraints };
  if (isCurrent()) await makeOrders(marketOf(read, fields.risk_measure), state.allocation, asked, isCurrent);
});

function refresh() {
  state.edits++;
  withdrawOrders();
  return solve();
}

async function changed() {
  const { meaning, takes } = METHODS[$("method").value];
  $("meaning").textContent = meaning;
  for (const label of $("choices").querySelectorAll("[data-field]")) label.hidden = !takes.includes(label.dataset.field);
  $("confidence").parentElement.hidden ||= !MEASURES[$("measure").value].tail;
  if (!state.read) return;
  state.running?.abort();
  report("backtest");
  showBacktest(null, state.read.history ? "Run it to see how this method would have done." : "This needs returns or prices.");
  await refresh();
}

async function runBacktest() {
  state.running?.abort();
  const { signal } = (state.running = new AbortController());
  const request = {
    ...asHistory(state.read),
    window: $("window").valueAsNumber,
    rebalance_every: $("every").valueAsNumber,
    trading_cost: $("cost").valueAsNumber / 10_000,
    strategies: [{ name: METHODS[$("method").value].title, ...strategy(controls()) }, { name: "Equal weights", method: "equal-weight" }],
  };
  report("backtest");
  $("progress").value = 0;
  try {
    showBacktest(await backtest(request, (done) => ($("progress").value = done), signal));
  } catch (error) {
    if (!signal.aborted) fail("backtest", error);
  }
}

function open(files) {
  if (!files.length) return;
  // What was chosen for one file says nothing of the next.
  const names = (list) => list.map(({ name }) => name).join();
  if (state.files.length && !state.files[0].isExample && names(state.files) !== names(files)) {
    const kept = ["kind", "estimator", "missing"].map((option) => [$("reading").elements[option], $("reading").elements[option].value]);
    $("reading").reset();
    for (const [control, value] of kept) control.value = value;
  }
  state.files = files;
  readMarket();
}

function on(target, type, action) {
  target.addEventListener(type, (event) => {
    if (type !== "input" && type !== "change") event.preventDefault();
    action(event);
  });
}

for (const [id, choices] of Object.entries({ method: METHODS, measure: MEASURES })) {
  $(id).append(...Object.entries(choices).map(([value, { title }]) => element("option", { value }, title)));
}
on($("choices"), "input", changed);
on($("choices"), "submit", changed);
on($("assets"), "input", changed);
on($("target"), "input", () => {
  if (!METHODS[$("method").value].takes.includes("min_return")) $("method").value = "rbmv";
  changed();
});
on($("reading"), "change", readMarket);
on($("reading"), "submit", readMarket);
on($("schedule"), "submit", runBacktest);
on($("file"), "change", ({ target }) => {
  open([...target.files]);
  target.value = ""; // So that choosing the same file again, once corrected, reads it again.
});
on($("holdings"), "change", ({ target }) => {
  openHoldings(target.files[0]);
  target.value = "";
});
on($("account"), "input", (event) => {
  typed(event);
  refresh();
});
on($("account"), "submit", refresh);
on(document, "dragover", () => document.body.classList.add("dragging"));
on(document, "dragleave", () => document.body.classList.remove("dragging"));
on(document, "drop", ({ dataTransfer, target }) => {
  document.body.classList.remove("dragging");
  if (target.closest?.("#orders")) openHoldings(dataTransfer.files[0]);
  else open([...dataTransfer.files]);
});
on($("access"), "submit", () => {
  credentials.key = $("key").value.trim();
  readMarket();
});
on($("download"), "click", () => downloadWeights(state.allocation));
on($("copy"), "click", () => {
  // Over plain HTTP there is no clipboard, and the selection is left for the keyboard.
  getSelection().selectAllChildren($("curl"));
  navigator.clipboard?.writeText($("curl").textContent).catch(() => {});
});

changed();
const example = await (await fetch("page/example.csv")).blob();
if (!state.files.length) open([Object.assign(new File([example], "Synthetic example"), { isExample: true })]);
