using System.Diagnostics;
using System.Net;
using Google.Protobuf;
using Wire.Benchmarks.Emulation;
using Wire.Benchmarks.RealLinks;

namespace Wire.Benchmarks.Calls;

/// <summary>The same gRPC client and service over Wire and over TLS.</summary>
internal static class GrpcRows
{
    private const string OverWire = "gRPC over Wire";
    private const string OverTls = "gRPC over TLS";

    private static readonly TimeSpan Lap = TimeSpan.FromSeconds(1);

    private static readonly (string, Func<Task<GrpcPair>>)[] Contenders =
    [
        (OverWire, () => Task.FromResult(GrpcPair.OverWire())),
        (OverTls, () => Task.FromResult(GrpcPair.OverTls(IPAddress.Loopback, IPAddress.Loopback))),
    ];

    public static async Task UnaryAsync(Race race)
    {
        // The JIT needs longer for these stacks than the round that does not count.
        foreach ((_, Func<Task<GrpcPair>> open) in Contenders)
        {
            using GrpcPair pair = await open();
            await CallAsync(pair, callers: 1, 3 * Lap);
        }

        foreach (int callers in (int[])[64, 1])
        {
            Dictionary<string, double> medians = await race.RunAsync(
                $"Unary gRPC calls of 64 B, {callers} at a time", "/s", Contenders, async pair =>
                {
                    await CallAsync(pair, callers, Lap / 2);
                    return await CallAsync(pair, callers, Lap);
                });
            race.Compare(medians, OverWire, OverTls, atLeast: 0.9);
        }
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

    private static async Task<double> CallAsync(GrpcPair pair, int callers, TimeSpan time)
    {
        var clock = Stopwatch.StartNew();
        long[] counts = await Task.WhenAll(Enumerable.Range(0, callers).Select(async _ =>
        {
            var request = new Blob { Body = ByteString.CopyFrom(new byte[64]) };
            for (; clock.Elapsed < time; request.Number++)
            {
                if (!request.Equals(await pair.Client.EchoAsync(request)))
                {
                    throw new InvalidDataException("A reply was not the echo of its request.");
                }
            }

            return request.Number;
        })).WaitAsync(Workloads.Patience);
        return counts.Sum() / clock.Elapsed.TotalSeconds;
    }
}
