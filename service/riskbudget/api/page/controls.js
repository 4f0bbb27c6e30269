// The method's controls as a request's fields.

import { $, fraction } from "./dom.js";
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

/** The slider's last step, from 0 to 100, that asks for no more than this return. */
export function sliderStep(expectedReturn) {
  if (!state.paths) return NaN;
  const [low, high] = sliderEnds();
  return Math.floor((100 * (expectedReturn - low)) / (high - low));
}

/** The method, with those fields that it takes. RBMV starts with no return target, which an account might not reach. */
export function strategy(chosen) {
  const isAtStart = chosen.method === "rbmv" && chosen.position === 0;
  const min_return = isAtStart ? undefined : returnTarget(chosen);
  return pick({ ...chosen, min_return }, ["method", ...METHODS[chosen.method].takes]);
}
