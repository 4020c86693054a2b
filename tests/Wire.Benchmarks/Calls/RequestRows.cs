namespace Wire.Benchmarks.Calls;

/// <summary>Wire's own requests, beside the unary gRPC calls that they would replace.</summary>
internal static class RequestRows
{
    private const string ByQueue = "Wire, ReceiveAllAsync";
    private const string ByService = "Wire, Serve";
    private const int Callers = 64;

    private static readonly TimeSpan Lap = TimeSpan.FromSeconds(1);

    private static readonly (string Name, Func<Task<Echo>> Open)[] Wires =
    [
        (ByQueue, () => Task.FromResult<Echo>(new WireEcho(asService: false))),
        (ByService, () => Task.FromResult<Echo>(new WireEcho(asService: true))),
    ];

    public static async Task RunAsync(Race race)
    {
        string title = $"Requests of 64 B, {Callers} at a time";
        Dictionary<string, double> rates = await GrpcRows.RaceAsync(race, title, Callers, [.. Wires, GrpcRows.Tls]);
        race.Compare(rates, ByQueue, GrpcRows.Tls.Name, atLeast: 12);
        race.Compare(rates, ByService, GrpcRows.Tls.Name, atLeast: 12);

        Dictionary<string, double> sizes = await race.RunAsync("Allocated for each call, both ends together", "B", Wires, async echo =>
        {
            await echo.CallAsync(Callers, Lap / 4);
            long before = GC.GetTotalAllocatedBytes(precise: true);
            (long calls, _) = await echo.CallAsync(Callers, Lap / 2);
            return (double)(GC.GetTotalAllocatedBytes(precise: true) - before) / calls;
        });
        race.Judge("the larger", sizes.Values.DefaultIfEmpty().Max(), atMost: 250);
    }
}
