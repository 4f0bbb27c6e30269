// What each method means, and which of the page's controls it takes.

export const METHODS = {
  "risk-budget": {
    title: "Risk budgeting",
    meaning: "Each asset carries its budget's share of the risk.",
    takes: ["budgets", "constraints"],
  },
  rbmv: {
    title: "Risk-budgeted mean-variance",
    meaning: "As near the budgets as the return target and the volatility cap allow.",
    takes: ["budgets", "constraints", "min_return", "max_volatility"],
  },
  "min-risk-budget": {
    title: "Minimum risk budgets",
    meaning: "The best return for risk, with a floor under each asset's share of the risk.",
    takes: ["min_budgets", "constraints"],
  },
  "risk-budget-fit": {
    title: "Risk-budget fit",
    meaning: "The least-squares fit of the risk shares to the budgets.",
    takes: ["budgets", "constraints"],
  },
  "mean-variance": {
    title: "Mean-variance",
    meaning: "The least volatility that earns the return target.",
    takes: ["constraints", "min_return"],
  },
  "min-variance": { title: "Minimum variance", meaning: "The least volatility.", takes: ["constraints"] },
  "max-diversification": {
    title: "Maximum diversification",
    meaning: "The highest ratio of the assets' volatility to the portfolio's.",
    takes: ["constraints"],
  },
  "max-decorrelation": {
    title: "Maximum decorrelation",
    meaning: "The least volatility, were all assets equally volatile.",
    takes: ["constraints"],
  },
  "inverse-volatility": {
    title: "Inverse volatility",
    meaning: "Risk budgeting with the correlations ignored.",
    takes: ["budgets"],
  },
  "equal-weight": { title: "Weight budgeting", meaning: "The weights are the budgets.", takes: ["budgets"] },
  hrp: {
    title: "Hierarchical risk parity",
    meaning: "Similar assets are grouped, and the calmer half of each group gets more weight.",
    takes: [],
  },
};

export const pick = (fields, names) =>
  Object.fromEntries(names.filter((name) => fields[name] !== undefined).map((name) => [name, fields[name]]));
