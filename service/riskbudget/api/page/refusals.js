// Refusals of the controls' values, in the page's words and units. They are told apart by their code, their field and
// their `attainable` figures, never by their text. One that is not known here keeps the service's own words.

import { returnTarget, sliderStep } from "./controls.js";
import { $, button, number, percent, touch } from "./dom.js";

const TOO_LITTLE_CASH =
  "Even after every sale that the rules allow, too little cash is left. " +
  "Lower the withdrawal or the reserve, or let more be sold.";

// By code and field. A function that gives nothing leaves the service's words.
const WORDS = {
  "infeasible max_weights": ({ ofAccount }) =>
    ofAccount
      ? "No orders keep the maximum weight within this account's rules and lots. Raise it, or ease those."
      : `With no weight above ${$("max-weight").value}%, the portfolio cannot be fully invested. Raise the maximum weight.`,
  "infeasible max_turnover": () =>
    "No orders keep the turnover limit within the other limits, the rules and the lots. Raise it, or ease those.",
  "infeasible min_cash": () => TOO_LITTLE_CASH,
  "infeasible cash_flow": () => TOO_LITTLE_CASH,
  "invalid_input cash_flow": () =>
    number("cash-flow") < 0 && "The withdrawal must be less than the account is worth. To close it, exclude all that it holds.",
  "invalid_input max_weights": () => number("max-weight") < 0 && "The maximum weight cannot be negative.",
  "invalid_input max_turnover": () => number("max-turnover") < 0 && "The turnover limit cannot be negative.",
  "invalid_input max_volatility": () => number("max-volatility") <= 0 && "The volatility cap must be above 0.",
  "invalid_input target_volatility": () => number("target-volatility") <= 0 && "The volatility target must be above 0.",
  "invalid_input lot_sizes": () => "A lot size must be above 0. For fractions of a share, give one such as 0.001.",
  "invalid_input fees": () => "Fees must be below 10,000 bp, which is all of an order's value.",
  "invalid_input confidence": () => "The confidence must be at least 50%, and below 100%.",
};

// To a hundredth of a percent, toward what can be met.
const percentAbove = (fraction) => Math.ceil(fraction * 1e4) / 100;
const percentBelow = (fraction) => Math.floor(fraction * 1e4) / 100;

/** Each control that an `attainable` figure would ease, with its new value. That is NaN where there is no figure. */
function easings({ min_turnover, min_volatility, budget_scale, max_return }) {
  const turnover = percentAbove(min_turnover);
  const volatility = percentAbove(min_volatility);
  const floors = percentBelow((budget_scale * number("floors")) / 100);
  const step = sliderStep(max_return);
  const target = percent(returnTarget({ position: step / 100 }), 2);
  return [
    { id: "max-turnover", limit: "the turnover limit", value: turnover, words: `Allow a turnover of ${turnover}%` },
    { id: "max-volatility", limit: "the volatility cap", value: volatility, words: `Allow a volatility of ${volatility}%` },
    { id: "target-volatility", limit: "the volatility target", value: volatility, words: `Allow a volatility of ${volatility}%` },
    { id: "floors", limit: "the floors", value: floors, words: `Lower the floors to ${floors}%` },
    { id: "target", limit: "the return target", value: step, words: `Lower the return target to ${target}` },
  ];
}

const isInUse = (control) => control.value !== "" && !control.parentElement.hidden;

function buttonFor({ id, value, words }) {
  return button(words, () => {
    $(id).value = value;
    touch($(id));
  });
}

/** What to show for a refusal: its message, and a button for each limit that can be eased by itself. */
export function explained(refusal, { ofAccount = false } = {}) {
  const { code, field, attainable = {}, offers = [] } = refusal;
  const possible = easings(attainable).filter(({ id, value }) => value >= 0 && isInUse($(id)));
  if (!possible.length) {
    const message = WORDS[`${code} ${field}`]?.({ ofAccount }) || refusal.message;
    return { code, message, offers };
  }
  const limits = possible.map(({ limit }) => limit).join(" and ");
  const message = ofAccount
    ? `No allowed orders meet ${limits}. Take the nearest figure that can be met, or ease a rule or another limit.`
    : `No allowed portfolio meets ${limits}. Take the nearest figure that can be met, or ease another limit.`;
  return { code, message, offers: possible.map(buttonFor) };
}
