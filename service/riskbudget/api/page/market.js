// What was read from the files, in the forms that requests take.

import { pick } from "./methods.js";

/** The estimates without some of their assets. */
export function without(read, names) {
  const kept = (values) => values?.filter((_, at) => !names.includes(read.assets[at]));
  return {
    ...read,
    assets: kept(read.assets),
    covariance: kept(read.covariance).map(kept),
    expected_returns: kept(read.expected_returns),
    last_prices: kept(read.last_prices),
    history: read.history && { ...read.history, returns: read.history.returns.map(kept) },
  };
}

export function asHistory({ assets, history, options, diagnostics }) {
  // Only "available" leaves gaps in the returns that were read. Joined files come back with ISO dates.
  const isIso = /^\d{4}-\d\d-\d\d/.test(history.dates?.[0]);
  const kept = ["estimator", ...(isIso ? [] : ["date_order"]), ...(options.missing === "available" ? ["missing"] : [])];
  return { assets, history: { ...history, ...pick(options, kept), periods_per_year: diagnostics.periods_per_year } };
}

/** The moments are enough, and far smaller, unless the risk is measured on the returns themselves. */
export const marketOf = (read, measure) =>
  measure && read.history ? asHistory(read) : pick(read, ["assets", "covariance", "expected_returns"]);

/** The assets whose history stops before the others'. */
export const ended = ({ assets, history }) => assets.filter((_, at) => history?.returns.at(-1)[at] === null);
