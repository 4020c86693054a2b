using System.Net;
using Wire.Benchmarks.Emulation;
using Wire.Benchmarks.RealLinks;

namespace Wire.Benchmarks.Calls;

/// <summary>The same gRPC client and service over Wire and over TLS.</summary>
internal static class GrpcRows
{
    private static readonly TimeSpan Lap = TimeSpan.FromSeconds(1);

    public static (string Name, Func<Task<Echo>> Open) Tls { get; } =
        ("gRPC over TLS", () => Task.FromResult<Echo>(new GrpcEcho(GrpcPair.OverTls(IPAddress.Loopback, IPAddress.Loopback))));

    private static (string Name, Func<Task<Echo>> Open) Wire { get; } =
        ("gRPC over Wire", () => Task.FromResult<Echo>(new GrpcEcho(GrpcPair.OverWire())));

    public static async Task UnaryAsync(Race race)
    {
        foreach (int callers in (int[])[64, 1])
        {
            string title = $"Unary gRPC calls of 64 B, {callers} at a time";
            race.Compare(await RaceAsync(race, title, callers, [Wire, Tls]), Wire.Name, Tls.Name, atLeast: 0.9);
        }
    }

    /// <summary>Calls a second, by contender.</summary>
    public static async Task<Dictionary<string, double>> RaceAsync(
        Race race, string title, int callers, (string Name, Func<Task<Echo>> Open)[] contenders)
    {
        // The JIT needs longer for gRPC's stack than the round that does not count.
        foreach ((_, Func<Task<Echo>> open) in contenders.Where(contender => race.Includes(contender.Name)))
        {
            using Echo echo = await open();
            await echo.CallAsync(callers, 3 * Lap);
        }

        return await race.RunAsync(title, "/s", contenders, async echo =>
        {
            await echo.CallAsync(callers, Lap / 2);
            return (await echo.CallAsync(callers, Lap)).PerSecond;
        });
    }

    public static async Task DownloadAsync(Race race, LinkRace links)
    {
        Results<Interval> results = await links.LapsAsync(
            "a streamed gRPC download",
            new LinkProfile(100, 50, 50, LossPercent: 1),
            [GrpcFlow.OverWire, GrpcFlow.OverCubic, GrpcFlow.OverBbr],
            new Lap(10) { MessageSize = 64 * 1024 },
            settle: 3);
        results.Report("Wire's bytes that went by UDP", "%", lap => lap.UdpPercent);
        Dictionary<string, double> medians = results.Report("Download", "Mbit/s", lap => lap.TotalMegabits);
        race.Compare(medians, GrpcFlow.OverWire.Name, GrpcFlow.OverCubic.Name, atLeast: 10);
    }
}
