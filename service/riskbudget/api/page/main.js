// Reads the controls, calls the service, and hands the replies to the views.

import { Refusal, backtest, batch, estimates, credentials } from "./api.js";
import { $, element, percent, report } from "./dom.js";
import { curlCommand, downloadWeights } from "./exports.js";
import { METHODS, pick } from "./methods.js";
import { showAllocation, showAssets, showBacktest, showPath } from "./views.js";

const PATH_FIELDS = ["budgets", "constraints", "max_volatility"];
const state = { file: null, read: null, paths: null, pathsFor: "", allocation: null, running: null };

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
const fraction = (id) => ($(id).value === "" ? undefined : $(id).valueAsNumber / 100);
const market = () => Object.fromEntries(["assets", "covariance", "expected_returns"].map((name) => [name, state.read[name]]));

/** The controls at one moment: every field that they can set, and the budgets as shares. */
function controls() {
  const budgets = budgetInputs().map((input) => Number(input.value));
  const total = budgets.reduce((sum, budget) => sum + budget) || 1;
  const shares = budgets.map((budget) => budget / total);
  return {
    method: $("method").value,
    position: fraction("target"),
    budgets,
    shares,
    min_budgets: shares.map((share) => share * (fraction("floors") ?? 0)),
    constraints: fraction("max-weight") === undefined ? undefined : { max_weights: fraction("max-weight") },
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

const readMarket = serially(async () => {
  const { file } = state;
  const options = Object.fromEntries([...new FormData($("reading"))].filter(([, value]) => value));
  if (options.kind === "covariance") ["periods_per_year", "estimator", "missing", "date_order"].forEach((name) => delete options[name]);
  else options.include_history = true;
  try {
    const read = await estimates(file, options);
    if (JSON.stringify(read.assets) !== JSON.stringify(state.read?.assets)) showAssets(read.assets);
    Object.assign(state, { read: { ...read, options }, pathsFor: "" });
    $("source").textContent = file.name;
    const span = read.history ? `, ${read.history.returns.length} returns, ${read.diagnostics.periods_per_year} a year` : "";
    $("extent").textContent = `${read.assets.length} assets${span}`;
    $("run").disabled = !read.history;
    report("market");
  } catch (error) {
    if (error.pointer?.endsWith("/periods_per_year")) {
      $("period").focus();
      const otherwise = error.message.includes("date_order") ? ", or the date order under “Reading options”" : "";
      return report("market", { message: `No dates in ${file.name} say how long a row is. Choose that under “One row is”${otherwise}.` });
    }
    return fail("market", error.code === "unauthorized" ? error : { message: `${file.name} was not read. ${error.message}` });
  }
  await changed();
  if (state.read.history) {
    $("window").value = Math.max(2, Math.min($("window").value, state.read.history.returns.length >> 1));
    if (file.isExample) await runBacktest();
  }
});

async function tracePaths(chosen) {
  const wanted = METHODS[chosen.method].takes.includes("max_volatility") ? PATH_FIELDS : PATH_FIELDS.slice(0, 2);
  const fields = pick(chosen, wanted);
  if (state.pathsFor === JSON.stringify(fields)) return;
  const { read } = state;
  const jobs = [{ method: "frontiers/rbmv", ...fields }, { method: "frontiers/mean-variance", ...pick(fields, ["constraints"]) }];
  const replies = read.expected_returns ? await batch(market(), jobs) : [new Refusal({ detail: "This needs returns or prices." })];
  const refusal = replies.find((reply) => reply instanceof Refusal);
  state.paths = refusal ? null : { rbmv: replies[0].points, efficient: replies[1].points };
  if (read === state.read) state.pathsFor = JSON.stringify(fields);
  $("target").disabled = Boolean(refusal);
  report("path", refusal);
}

const solve = serially(async () => {
  try {
    const [{ read }, chosen] = [state, controls()];
    await tracePaths(chosen);
    const { method, ...fields } = strategy(chosen);
    $("target-value").textContent = percent(returnTarget(chosen), 2);
    $("curl").textContent = curlCommand(method, { ...fields, ...market() });
    const [reply] = await batch(market(), [{ method, ...fields }]);
    if (read !== state.read) return;
    if (reply instanceof Refusal) throw reply;
    state.allocation = reply;
    showAllocation(reply, fields.min_budgets ?? (fields.budgets && chosen.shares), read.warnings);
    report("allocation");
  } catch (error) {
    state.allocation = null;
    fail("allocation", error);
  }
  $("download").disabled = !state.allocation;
  showPath(state.paths, state.allocation);
});

async function changed() {
  const { meaning, takes } = METHODS[$("method").value];
  $("meaning").textContent = meaning;
  const inputs = { "max-weight": "constraints", "max-volatility": "max_volatility", floors: "min_budgets" };
  for (const [id, field] of Object.entries(inputs)) $(id).parentElement.hidden = !takes.includes(field);
  if (!state.read) return;
  state.running?.abort();
  report("backtest");
  showBacktest(null, state.read.history ? "Run it to see how this method would have done." : "This needs returns or prices.");
  await solve();
}

async function runBacktest() {
  state.running?.abort();
  const { signal } = (state.running = new AbortController());
  const { assets, history, options, diagnostics } = state.read;
  // Only "available" leaves gaps in the returns that were read.
  const estimation = pick(options, ["estimator", "date_order", ...(options.missing === "available" ? ["missing"] : [])]);
  const request = {
    assets,
    history: { ...history, ...estimation, periods_per_year: diagnostics.periods_per_year },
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

function open(file) {
  if (!file) return;
  // A period that was chosen for one file says nothing of the next.
  if (state.file && !state.file.isExample && state.file.name !== file.name) $("period").value = "auto";
  state.file = file;
  readMarket();
}

function on(target, type, action) {
  target.addEventListener(type, (event) => {
    if (type !== "input" && type !== "change") event.preventDefault();
    action(event);
  });
}

$("method").append(...Object.entries(METHODS).map(([value, { title }]) => element("option", { value }, title)));
on($("choices"), "input", changed);
on($("choices"), "submit", changed);
on($("assets"), "input", changed);
on($("target"), "input", () => {
  if (!METHODS[$("method").value].takes.includes("min_return")) $("method").value = "rbmv";
  changed();
});
on($("reading"), "change", readMarket);
on($("schedule"), "submit", runBacktest);
on($("file"), "change", ({ target }) => {
  open(target.files[0]);
  target.value = ""; // So that choosing the same file again, once corrected, reads it again.
});
on(document, "dragover", () => document.body.classList.add("dragging"));
on(document, "dragleave", () => document.body.classList.remove("dragging"));
on(document, "drop", ({ dataTransfer }) => {
  document.body.classList.remove("dragging");
  open(dataTransfer.files[0]);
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
open(Object.assign(new File([example], "Synthetic example"), { isExample: true }));
