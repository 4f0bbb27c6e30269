// The calls that generated.py describes. The test writes settings.ts.
import * as api from "./client";
import { basePath, pricesCsv } from "./settings";

const configuration = new api.Configuration({ basePath });
const market = { assets: ["A", "B", "C"], covariance: [[0.04, 0, 0], [0, 0.01, 0], [0, 0, 0.0025]] };

async function allocate() {
  const allocations = new api.AllocationsApi(configuration);
  const budgeted = await allocations.riskBudget({ riskBudgetRequest: { ...market, budgets: { C: 1, B: 4, A: 16 } } });
  console.log("allocation", ...budgeted.weights);

  const capped = (maxWeightsForAll: number) =>
    allocations.minVariance({ minVarianceRequest: { ...market, constraints: { maxWeightsForAll } } });
  console.log("capped", ...(await capped(0.5)).weights);
  try {
    await capped(0.2);
  } catch (error) {
    if (!(error instanceof api.ResponseError)) throw error;
    console.log("refusal", error.response.status, api.ProblemFromJSON(await error.response.json()).code);
  }
}

async function rebalance() {
  const reply = await new api.RebalanceApi(configuration).rebalance({
    rebalanceRequest: {
      model: "synthetic",
      holdings: { STOCKS: 500 },
      cash: 50_000,
      prices: { STOCKS: 100, TECH: 100, EUROPE: 100, BONDS: 100, CREDIT: 100, GOLD: 100 },
      feesForAll: 0.001,
      target: { method: api.StrategyMethod.RiskBudget },
    },
  });
  console.log("target", ...reply.target!.weights);
  console.log("holdings", ...reply.holdings);
  console.log("cash", reply.cash);
  console.log("orders", ...reply.orders.map((order) => `${order.asset}:${order.side}:${order.quantity}`));
}

async function batch() {
  const reply = await new api.BatchApi(configuration).batch({
    batchRequest: {
      market,
      defaults: { method: api.JobMethod.MinVariance, constraints: { maxWeightsForAll: 0.5 } },
      jobs: [
        { id: "default" },
        { id: "named", constraints: { maxWeights: { C: 0.25 } } },
        { id: "impossible", constraints: { maxWeightsForAll: 0.2 } },
      ],
    },
  });
  for (const { id, status, body } of reply.results) {
    console.log(id, status, ...(status === 200 ? body.weights! : [body.code]));
  }
}

async function backtest() {
  const reply = await new api.BacktestsApi(configuration).backtests({
    backtestRequest: {
      history: {
        returns: [[0.01, 0.02], [-0.02, 0.01], [0.03, -0.01], [0, 0.02], [0.01, -0.03], [0.02, 0.01], [0.01, 0]],
        dates: [1, 2, 3, 4, 5, 6, 7].map((month) => `2024-0${month}-28`),
        autoPeriodsPerYear: true,
      },
      window: 3,
      rebalanceCalendar: api.RebalanceCalendar.Quarter,
      strategies: [{ name: "naive", method: api.StrategyMethod.InverseVolatility }],
    },
  });
  console.log("backtest", ...reply.strategies[0].returns);
  console.log("volatility", reply.strategies[0].statistics.volatility);
}

async function upload() {
  const estimates = await new api.EstimatesApi(configuration).estimatesFromFiles({
    files: [new Blob([pricesCsv])],
    kind: "prices",
    autoPeriodsPerYear: true,
  });
  console.log("upload", ...estimates.covariance[0]);
}

Promise.all([allocate(), rebalance(), batch(), backtest(), upload()]);
