// What each method means, and which of the page's controls it takes.

export const METHODS = {
  "risk-budget": {
    title: "Risk budgeting",
    meaning: "Each asset carries its budget's share of the risk.",
    takes: ["budgets", "constraints", "risk_measure", "confidence", "target_volatility"],
  },
  rbmv: {
    title: "Risk-budgeted mean-variance",
    meaning: "As near the budgets as the return target and the volatility cap allow.",
    takes: ["budgets", "constraints", "min_return", "max_volatility", "risk_measure", "confidence"],
  },
  "min-risk-budget": {
    title: "Minimum risk budgets",
    meaning: "The best return for risk, with a floor under each asset's share of the risk.",
    takes: ["min_budgets", "constraints", "target_volatility"],
  },
  "risk-budget-fit": {
    title: "Risk-budget fit",
    meaning: "The least-squares fit of the risk shares to the budgets.",
    takes: ["budgets", "constraints", "target_volatility"],
  },
  "mean-variance": {
    title: "Mean-variance",
    meaning: "The least volatility that earns the return target.",
    takes: ["constraints", "min_return"],
  },
  "min-variance": { title: "Minimum variance", meaning: "The least volatility.", takes: ["constraints", "target_volatility"] },
  "max-diversification": {
    title: "Maximum diversification",
    meaning: "The highest ratio of the assets' volatility to the portfolio's.",
    takes: ["constraints", "target_volatility"],
  },
  "max-decorrelation": {
    title: "Maximum decorrelation",
    meaning: "The least volatility, were all assets equally volatile.",
    takes: ["constraints", "target_volatility"],
  },
  "inverse-volatility": {
    title: "Inverse volatility",
    meaning: "Risk budgeting with the correlations ignored.",
    takes: ["budgets", "target_volatility"],
  },
  "equal-weight": { title: "Weight budgeting", meaning: "The weights are the budgets.", takes: ["budgets", "target_volatility"] },
  hrp: {
    title: "Hierarchical risk parity",
    meaning: "Similar assets are grouped, and the calmer half of each group gets more weight.",
    takes: ["target_volatility"],
  },
};

// `tail` marks those that take a confidence. Those on the returns themselves are never annualised.
export const MEASURES = {
  volatility: { title: "Volatility" },
  cvar: { title: "Expected shortfall", tail: true, span: "one period" },
  evar: { title: "Entropic value at risk", tail: true, span: "one period" },
  expectile: { title: "Expectile", tail: true, span: "one period" },
  mad: { title: "Mean absolute deviation", span: "one period" },
  semi_deviation: { title: "Semi-deviation", span: "one period" },
  worst_loss: { title: "Worst loss", span: "one period" },
  cdar: { title: "Conditional drawdown", tail: true, span: "whole history" },
  max_drawdown: { title: "Maximum drawdown", span: "whole history" },
  ulcer: { title: "Ulcer index", span: "whole history" },
  gaussian_var: { title: "Gaussian value at risk", tail: true },
  gaussian_es: { title: "Gaussian shortfall", tail: true },
};

export const pick = (fields, names) =>
  Object.fromEntries(names.filter((name) => fields[name] !== undefined).map((name) => [name, fields[name]]));
