// Makes the calls that generated.py and test_generated_in_csharp.py describe, and prints a label and its values for each.

using System.Net.Http.Json;
using System.Text.Json;
using Microsoft.Extensions.DependencyInjection;
using RiskBudget.Api;
using RiskBudget.Client;
using RiskBudget.Model;

class Calls(IServiceProvider services)
{
    static readonly List<string> Assets = ["A", "B", "C"];
    static readonly List<List<double>> Covariance = [[0.04, 0, 0], [0, 0.01, 0], [0, 0, 0.0025]];

    public async Task MakeAll(string replies)
    {
        await Allocate();
        await Rebalance();
        await Batch();
        await Backtest();
        await Upload();
        await NullsAmongNumbers();
        await WithoutTheGeneratedClient();
        CopyThroughTheModels(replies);
    }

    T Api<T>() where T : notnull => services.GetRequiredService<T>();

    static void Print<T>(string label, IEnumerable<T> values) =>
        Console.WriteLine($"{label} {string.Join(' ', values.Select(value => value?.ToString() ?? "null"))}");

    static T Answer<T>(IOk<T?> response) => response.Ok() ?? throw new Exception(response.RawContent);

    static MinVarianceRequest CappedAt(double cap) =>
        new() { Assets = Assets, Covariance = Covariance, Constraints = new() { MaxWeightsForAll = cap } };

    async Task Allocate()
    {
        var api = Api<IAllocationsApi>();
        var budgeted = new RiskBudgetRequest
        {
            Assets = Assets,
            Covariance = Covariance,
            Budgets = new() { ["C"] = 1, ["B"] = 4, ["A"] = 16 },
        };
        Print("allocation", Answer<Allocation>(await api.RiskBudgetAsync(budgeted)).Weights);
        Print("capped", Answer<Allocation>(await api.MinVarianceAsync(CappedAt(0.5))).Weights);

        var problem = (await api.MinVarianceAsync(CappedAt(0.2))).UnprocessableContent()!;
        Print<object>("refusal", [problem.Status, problem.Code]);
    }

    async Task Rebalance()
    {
        var market = Answer<Estimates>(await Api<IEstimatesApi>().EstimatesAsync(new() { Model = "synthetic" }));
        var prices = market.Assets.ToDictionary(asset => asset, _ => 100.0);
        var request = new RebalanceRequest(cash: 50_000, prices, new Target { Method = StrategyMethod.RiskBudget })
        {
            Model = "synthetic",
            Holdings = new() { ["STOCKS"] = 500 },
            FeesForAll = 0.001,
        };
        var reply = Answer<AccountOrders>(await Api<IRebalanceApi>().RebalanceAsync(request));
        Print("target", reply.Target!.Weights);
        Print("holdings", reply.Holdings);
        Print("cash", [reply.Cash]);
        Print("orders", reply.Orders.Select(order => $"{order.Asset}:{order.Side}:{order.Quantity}"));
    }

    async Task Batch()
    {
        List<Job> jobs =
        [
            new() { Id = "default" },
            new() { Id = "named", Constraints = new() { MaxWeights = new() { ["C"] = 0.25 } } },
            new() { Id = "impossible", Constraints = new() { MaxWeightsForAll = 0.2 } },
        ];
        var request = new BatchRequest(jobs)
        {
            Market = new() { Assets = Assets, Covariance = Covariance },
            Defaults = new() { Method = JobMethod.MinVariance, Constraints = new() { MaxWeightsForAll = 0.5 } },
        };
        foreach (var result in Answer<Batch>(await Api<IBatchApi>().BatchAsync(request)).Results)
        {
            var body = result.Body;
            IEnumerable<object> outcome = result.Status == 200 ? body.Weights!.Cast<object>() : [body.Code!];
            Print(result.Id!, outcome.Prepend(result.Status));
        }
    }

    async Task Backtest()
    {
        var request = new BacktestRequest(window: 3, [new Strategy(StrategyMethod.InverseVolatility, "naive")])
        {
            History = new()
            {
                Returns =
                [
                    [0.01, 0.02], [-0.02, 0.01], [0.03, -0.01], [0, 0.02], [0.01, -0.03], [0.02, 0.01], [0.01, 0],
                ],
                Dates = [.. Enumerable.Range(1, 7).Select(month => $"2024-{month:00}-28")],
                AutoPeriodsPerYear = true,
            },
            RebalanceCalendar = RebalanceCalendar.Quarter,
        };
        var strategy = Answer<Backtest>(await Api<IBacktestsApi>().BacktestsAsync(request)).Strategies.Single();
        Print("backtest", strategy.Returns);
        Print("volatility", [strategy.Statistics.Volatility]);
    }

    async Task Upload()
    {
        using var file = File.OpenRead("examples/prices.csv");
        var response = await Api<IEstimatesApi>()
            .EstimatesFromFilesAsync([new(file, "prices.csv")], kind: "prices", autoPeriodsPerYear: true);
        Print("upload", Answer<Estimates>(response).Covariance[0]);
    }

    async Task NullsAmongNumbers()
    {
        var slack = new RbmvRequest { Assets = Assets, Covariance = Covariance, MaxVolatility = 0.5 };
        var targets = Answer<Allocation>(await Api<IAllocationsApi>().RbmvAsync(slack)).Diagnostics.Targets!;
        Print("targets", [targets.MinReturn, targets.MaxVolatility]);

        var history = new History
        {
            Prices = [.. Enumerable.Range(0, 30).Select(day => new List<double?> { 100 + day % 3, 50 + day % 4 })],
            Missing = Missing.Available,
        };
        history.Prices[^1][1] = null;
        var estimates = await Api<IEstimatesApi>().EstimatesAsync(new() { History = history });
        Print("last_prices", Answer<Estimates>(estimates).LastPrices!);
    }

    // Each file's name begins with that of its model.
    void CopyThroughTheModels(string folder)
    {
        var options = Api<JsonSerializerOptionsProvider>().Options;
        foreach (var path in Directory.GetFiles(folder, "*.json"))
        {
            var model = Type.GetType($"RiskBudget.Model.{Path.GetFileName(path).Split('.')[0]}", throwOnError: true)!;
            var reply = JsonSerializer.Deserialize(File.ReadAllText(path), model, options);
            File.WriteAllText(Path.ChangeExtension(path, "copy"), JsonSerializer.Serialize(reply, model, options));
        }
    }

    // .NET sends JSON in chunks, and a file's name in filename* if it is not ASCII.
    async Task WithoutTheGeneratedClient()
    {
        var http = Api<IEstimatesApi>().HttpClient;
        var chunked = await http.PostAsJsonAsync("/v1/allocations/min-variance", new { covariance = Covariance });
        Print("chunked", await Field(chunked, "weights"));

        using var form = new MultipartFormDataContent();
        var quotes = new StringContent("Date,Close\n2024-01-02,100\n2024-01-03,102\n2024-01-04,101\n");
        form.Add(quotes, "files", "Nestlé.csv");
        Print("file_name", await Field(await http.PostAsync("/v1/estimates?kind=prices", form), "assets"));
    }

    static async Task<IEnumerable<JsonElement>> Field(HttpResponseMessage response, string name)
    {
        var reply = await response.EnsureSuccessStatusCode().Content.ReadFromJsonAsync<JsonElement>();
        return reply.GetProperty(name).EnumerateArray();
    }
}
