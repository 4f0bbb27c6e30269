// Replies, drawn.

import { chart, clear } from "./charts.js";
import { $, element, fixed, percent, row } from "./dom.js";
import { MEASURES } from "./methods.js";

const ROWS_IN_VIEW = 10;
const DOUBTS = {
  unequal_histories: "shorter",
  stale_prices: "stale",
  outlier: "outlier",
  price_jump: "jump",
  long_gap: "gap",
};

const percentTick = (value, step) => percent(value, Math.max(0, -Math.floor(Math.log10(100 * step) + 1e-9)));

function bar(kind) {
  const track = element("div", { className: "track" }, element("div", { className: "fill" }));
  if (kind === "risk") track.append(element("div", { className: "tick", hidden: true }));
  return element("td", {}, element("div", { className: `bar ${kind}` }, element("span"), track));
}

export function showAssets(assets) {
  const rows = assets.map((name) => {
    const budget = element("input", { type: "number", min: 0, step: "any", value: 1, ariaLabel: `Budget of ${name}` });
    const label = element("span", { className: "name", title: name }, name);
    const doubts = element("span", { className: "doubts" });
    return element("tr", {}, element("td", {}, label, doubts), element("td", {}, budget), bar("weight"), bar("risk"));
  });
  $("assets").tBodies[0].replaceChildren(...rows);
  $("count").textContent = `${assets.length} assets${assets.length > ROWS_IN_VIEW ? ": scroll for all" : ""}`;
}

/** A doubt about an asset is a mark beside it, which opens the reason. `offersFor` gives a warning's buttons. */
export function showDoubts({ assets, warnings }, ended, offersFor) {
  $("doubt").textContent = "";
  $("assets").querySelectorAll(".doubts").forEach((place, at) => {
    const name = assets[at];
    const mark = ({ code, detail }) => {
      const words = code === "unequal_histories" && ended.includes(name) ? "ended" : (DOUBTS[code] ?? "doubt");
      const onclick = () => ($("doubt").textContent = `${name}: ${detail}`);
      return element("button", { className: "doubt", title: detail, ariaLabel: `${name}: ${words}`, onclick }, words);
    };
    place.replaceChildren(...warnings.filter((warning) => warning.assets.includes(name)).map(mark));
  });
  const general = warnings.filter((warning) => !warning.assets.length);
  $("notes").replaceChildren(...general.map((warning) => element("li", {}, warning.detail, ...offersFor(warning))));
}

const spanOf = ({ history }) => (history ? "annual" : "file's period");

/** `budgets` are shares of the risk, or undefined where the method takes none. */
export function showAllocation(allocation, budgets, read) {
  showFigures(allocation, read);
  showBars(allocation, budgets);
  showWarnings(allocation, read);
}

function showFigures({ cash_weight, risk, summary }, read) {
  const span = spanOf(read);
  const measure = MEASURES[risk.measure];
  const add = (name, value) => $("figures").append(element("div", {}, element("dt", {}, name), element("dd", {}, value)));
  $("figures").replaceChildren();
  add(`Volatility, ${span}`, percent(summary.volatility));
  if (risk.measure !== "volatility") add(`${measure.title}, ${measure.span ?? span}`, percent(risk.total, 2));
  add(`Expected return, ${span}`, percent(summary.expected_return));
  add(`Sharpe ratio, ${span}`, fixed(summary.sharpe_ratio));
  if (Math.abs(cash_weight) > 5e-4) add("Cash", percent(cash_weight));
  if (summary.turnover != null) add("Turnover", percent(summary.turnover));
  add("Weight Gini", fixed(summary.weight_gini));
  add("Risk Gini", fixed(summary.risk_gini));
}

function showBars({ weights, risk }, budgets) {
  const longest = 1.02 * Math.max(...[...weights, ...(risk.relative ?? []), ...(budgets ?? [])].map(Math.abs));
  const length = (value) => `${(100 * Math.abs(value ?? 0)) / longest}%`;
  [...$("assets").tBodies[0].rows].forEach((row, at) => {
    for (const [kind, value] of [["weight", weights[at]], ["risk", risk.relative?.[at]]]) {
      const fill = row.querySelector(`.${kind} .fill`);
      row.querySelector(`.${kind} span`).textContent = percent(value);
      fill.style.width = length(value);
      fill.classList.toggle("negative", value < 0);
    }
    const tick = row.querySelector(".tick");
    tick.hidden = !budgets;
    tick.style.left = length(budgets?.[at]);
  });
}

/** Doubts about the data are shown beside it already. */
function showWarnings({ warnings }, read) {
  const details = new Set(warnings.filter(({ code }) => !(code in DOUBTS)).map(({ detail }) => detail));
  read.warnings.forEach(({ detail }) => details.delete(detail));
  $("warnings").replaceChildren(...[...details].map((detail) => element("li", {}, detail)));
}

export function showPath(paths, chosen, method) {
  $("tradeoff").textContent = "";
  if (!paths) return clear($("frontier"));
  const place = ({ summary }) => [summary.volatility, summary.expected_return];
  const series = [
    { kind: "other", label: "Mean-variance frontier", points: paths.efficient.map(place) },
    { kind: "main", label: "RBMV path", points: paths.rbmv.map(place) },
    ...(chosen ? [{ kind: "chosen", label: "This allocation", points: [place(chosen)] }] : []),
  ];
  const stops = series.flatMap(({ label, points }) =>
    points.map(([x, y]) => ({ points: [[x, y]], words: () => `${label}\nReturn ${percent(y, 2)}, volatility ${percent(x, 2)}` })),
  );
  const axes = { xFormat: percentTick, yFormat: percentTick, xTitle: "Volatility, annual", xPadding: 0.05 };
  chart($("frontier"), { series, stops, height: 340, title: "Expected return, annual", ...axes });
  // Ginis of different measures do not compare.
  if (chosen?.risk.measure === paths.rbmv[0].risk.measure) {
    const first = paths.rbmv[0].summary;
    const now = chosen.summary;
    const extra = now.expected_return - first.expected_return;
    $("tradeoff").textContent =
      method === "risk-budget" || Math.abs(extra) < 5e-5
        ? "Raise the target to see what more return costs in concentration."
        : `${percent(Math.abs(extra), 2)} ${extra > 0 ? "more" : "less"} return than risk budgeting takes the risk ` +
          `Gini from ${fixed(first.risk_gini)} to ${fixed(now.risk_gini)}.`;
  }
}

/** How far each point of a growth line stands below the highest so far. */
function drawdowns(growth) {
  let highest = 1;
  return growth.map((value) => {
    highest = Math.max(highest, value);
    return value / highest - 1;
  });
}

export function showBacktest(result, note = "") {
  $("backtest-note").textContent = note;
  if (!result) {
    $("progress").value = 0;
    return ["growth", "drawdown", "statistics"].forEach((id) => clear($(id)));
  }
  const { dates, strategies } = result;
  const lines = (measure) =>
    strategies
      .map(({ growth }, at) => ({ kind: at ? "other" : "main", points: measure(growth).map((value, t) => [t, value]) }))
      .reverse();
  const xFormat = (t) => dates[t]?.slice(0, 10) ?? "";
  const plot = (measure, format) => {
    const series = lines(measure);
    const values = (t) => strategies.map(({ name }, at) => `${name} ${format(series.at(-1 - at).points[t][1])}`);
    const stop = (date, t) => ({ points: series.map(({ points }) => points[t]), words: () => [date, ...values(t)].join("\n") });
    return { series, stops: dates.map(stop) };
  };
  chart($("growth"), { ...plot((growth) => growth, (v) => fixed(v, 3)), height: 130, title: "Growth of 1", yFormat: (v) => fixed(v) });
  chart($("drawdown"), { ...plot(drawdowns, percent), height: 110, title: "Drawdown", yFormat: percentTick, xFormat, xSpacing: 76 });

  const figures = ({ name, statistics: s }) =>
    row("td", [name, percent(s.annual_return), percent(s.volatility), fixed(s.sharpe_ratio), percent(-s.max_drawdown)]);
  $("statistics").replaceChildren(row("th", ["", "Annual return", "Annual volatility", "Sharpe", "Worst fall"]), ...strategies.map(figures));
  const { failures, rebalances } = strategies[0];
  if (failures.length) {
    const count = `${failures.length} of ${failures.length + rebalances.length} rebalances`;
    $("backtest-note").textContent = `${count} had no answer and kept the holdings. On ${failures[0].date}: ${failures[0].detail}`;
  }
}
