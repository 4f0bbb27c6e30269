// The method's controls as a request's fields, and the buttons that ease a limit which cannot be met.

import { $, button, fraction, percent, touch } from "./dom.js";
import { MEASURES, METHODS, pick } from "./methods.js";
import { state } from "./state.js";

/** Shows only those controls that the method takes. */
export function showControls() {
  const { meaning, takes } = METHODS[$("method").value];
  $("meaning").textContent = meaning;
  for (const label of $("choices").querySelectorAll("[data-field]")) label.hidden = !takes.includes(label.dataset.field);
  $("confidence").parentElement.hidden ||= !MEASURES[$("measure").value].tail;
}

/** The controls at one moment: every field that they can set, and the budgets as shares. */
export function controls() {
  const budgets = [...$("assets").querySelectorAll("input")].map((input) => Number(input.value));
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

const sliderEnds = () => [state.paths.rbmv[0], state.paths.rbmv.at(-1)].map(({ summary }) => summary.expected_return);

/** The slider runs along the RBMV path. */
export function returnTarget({ position }) {
  if (!state.paths) return undefined;
  const [low, high] = sliderEnds();
  return low + position * (high - low);
}

/** The method, with those fields that it takes. RBMV starts with no return target, which an account might not reach. */
export function strategy(chosen) {
  const isAtStart = chosen.method === "rbmv" && chosen.position === 0;
  const min_return = isAtStart ? undefined : returnTarget(chosen);
  return pick({ ...chosen, min_return }, ["method", ...METHODS[chosen.method].takes]);
}

/** A button that gives a control this value, if the control is in use. */
function easing(id, value, words) {
  const control = $(id);
  if (!(value >= 0) || control.value === "" || control.parentElement.hidden) return [];
  const ease = () => {
    control.value = value;
    touch(control);
  };
  return [button(words, ease)];
}

/** A refusal, with a button for each of its `attainable` figures. Each is rounded toward what can be met. */
export function withEasings({ code, message, offers = [], attainable = {} }) {
  const turnover = Math.ceil(attainable.min_turnover * 1e4) / 100;
  const volatility = Math.ceil(attainable.min_volatility * 1e4) / 100;
  const floors = Math.floor(attainable.budget_scale * $("floors").valueAsNumber * 100) / 100;
  const easings = [
    ...easing("max-turnover", turnover, `Allow a turnover of ${turnover}%`),
    ...easing("max-volatility", volatility, `Allow a volatility of ${volatility}%`),
    ...easing("target-volatility", volatility, `Allow a volatility of ${volatility}%`),
    ...easing("floors", floors, `Lower the floors to ${floors}%`),
  ];
  if (state.paths) {
    const [low, high] = sliderEnds();
    const step = Math.floor((100 * (attainable.max_return - low)) / (high - low));
    const target = percent(returnTarget({ position: step / 100 }), 2);
    easings.push(...easing("target", step, `Lower the return target to ${target}`));
  }
  return { code, message, offers: [...offers, ...easings] };
}
