import java.io.File;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.openapitools.client.*;
import org.openapitools.client.api.*;
import org.openapitools.client.model.*;

/** The calls that generated.py describes. The test puts the manual's blocks of Java where they are marked. */
public class Calls {
    static final List<String> ASSETS = List.of("A", "B", "C");
    static final List<List<Double>> COVARIANCE =
        List.of(List.of(0.04, 0.0, 0.0), List.of(0.0, 0.01, 0.0), List.of(0.0, 0.0, 0.0025));

    public static void main(String[] arguments) throws Exception {
        // MANUAL 0
        print("target", reply.getTarget().getWeights());
        print("holdings", reply.getHoldings());
        print("cash", List.of(reply.getCash()));
        print("orders", reply.getOrders().stream()
            .map(order -> order.getAsset() + ":" + order.getSide() + ":" + order.getQuantity())
            .toList());
        allocate(client);
        batch(client);
        backtest(client);
        upload(client, new File(arguments[0]));
        var unset = List.of(new Job(), new Target(), new ConstraintFields(), new History(), new RbmvRequest());
        print("unset", List.of(client.getObjectMapper().writeValueAsString(unset)));
    }

    static void allocate(ApiClient client) throws Exception {
        var allocations = new AllocationsApi(client);
        var budgeted = new RiskBudgetRequest()
            .assets(ASSETS)
            .covariance(COVARIANCE)
            .budgets(Map.of("C", 1.0, "B", 4.0, "A", 16.0));
        print("allocation", allocations.riskBudget(budgeted, null, null).getWeights());

        var least = new MinVarianceRequest().assets(ASSETS).covariance(COVARIANCE);
        print("capped", allocations.minVariance(least.constraints(cap(0.5)), null, null).getWeights());
        try {
            allocations.minVariance(least.constraints(cap(0.2)), null, null);
        } catch (ApiException error) {
            // MANUAL 1
            print("refusal", List.of(error.getCode(), problem.getCode()));
        }
    }

    static void batch(ApiClient client) throws Exception {
        var request = new BatchRequest()
            .market(new MarketFields().assets(ASSETS).covariance(COVARIANCE))
            .defaults(new JobDefaults().method(JobMethod.MIN_VARIANCE).constraints(cap(0.5)))
            .addJobsItem(new Job().id("default"))
            .addJobsItem(new Job().id("named").constraints(new ConstraintFields().maxWeights(Map.of("C", 0.25))))
            .addJobsItem(new Job().id("impossible").constraints(cap(0.2)));
        for (JobResult result : new BatchApi(client).batch(request, null, null).getResults()) {
            JobBody body = result.getBody();
            List<?> values = result.getStatus() == 200 ? body.getWeights() : List.of(body.getCode());
            print(result.getId() + " " + result.getStatus(), values);
        }
    }

    static void backtest(ApiClient client) throws Exception {
        var history = new History()
            .returns(List.of(
                List.of(0.01, 0.02), List.of(-0.02, 0.01), List.of(0.03, -0.01), List.of(0.0, 0.02),
                List.of(0.01, -0.03), List.of(0.02, 0.01), List.of(0.01, 0.0)))
            .dates(IntStream.rangeClosed(1, 7).mapToObj(month -> "2024-0" + month + "-28").toList())
            .autoPeriodsPerYear(true);
        var request = new BacktestRequest()
            .history(history)
            .window(3)
            .rebalanceCalendar(RebalanceCalendar.QUARTER)
            .addStrategiesItem(new Strategy().name("naive").method(StrategyMethod.INVERSE_VOLATILITY));
        StrategyResult result = new BacktestsApi(client).backtests(request, null, null).getStrategies().get(0);
        print("backtest", result.getReturns());
        print("volatility", List.of(result.getStatistics().getVolatility()));
    }

    static void upload(ApiClient client, File prices) throws Exception {
        Boolean autoPeriodsPerYear = true;
        String kind = "prices";
        Estimates estimates = new EstimatesApi(client).estimatesFromFiles(
            List.of(prices), null, null, null, autoPeriodsPerYear, null, null, null, null, null, kind,
            null, null, null, null, null, null, null, null, null, null, null, null);
        print("upload", estimates.getCovariance().get(0));
    }

    static ConstraintFields cap(double most) {
        return new ConstraintFields().maxWeightsForAll(most);
    }

    static void print(String label, List<?> values) {
        System.out.println(label + " " + values.stream().map(String::valueOf).collect(Collectors.joining(" ")));
    }
}
