using System.Diagnostics;
using Wire.Benchmarks.Links;

namespace Wire.Benchmarks;

/// <summary>What Wire costs with many peers. No other transport takes part.</summary>
internal static class Scale
{
    private static readonly TimeSpan Lap = TimeSpan.FromSeconds(1);

    /// <summary>Each sender keeps one message under way, so more senders cannot mean fuller packets.</summary>
    public static async Task SendersAsync(Race race)
    {
        Console.WriteLine("\nTime for each message and its echo, with many active senders");
        await using var few = await Senders.StartAsync(100);
        await using var many = await Senders.StartAsync(1_000);
        List<double> withFew = [], withMany = [];
        for (int round = 0; round < race.Rounds; round++)
        {
            withFew.Add(await few.MeasureAsync());
            withMany.Add(await many.MeasureAsync());
        }

        race.Judge("1,000 / 100", Race.Report("1,000 senders", withMany, "µs") / Race.Report("100 senders", withFew, "µs"), atMost: 1.5);
    }

    public static async Task FloodAsync(Race race)
    {
        Console.WriteLine("\nRound trips with one peer, 99th percentile, while the same node floods another");
        foreach ((string name, int size) in new[] { ("no flood", 0), ("flood of 64 B", 64), ("flood of 1 MiB", 1 << 20) })
        {
            using var pinger = new Pinger(new WireOptions());
            using var sink = WireNode.Start(new WireOptions { InlineReceiver = _ => { } });
            using var stop = new CancellationTokenSource();
            Task flood = Task.Run(async () =>
            {
                WireNodeHandle handle = pinger.Node.GetHandle(sink.Address);
                for (byte[] payload = new byte[size]; size > 0 && !stop.IsCancellationRequested;)
                {
                    await handle.SendAsync(payload);
                }
            });

            List<double> laps = [];
            for (int round = 0; round < race.Rounds; round++)
            {
                laps.Add((await Workloads.RoundTripsAsync(pinger, Lap)).Percentile(0.99));
            }

            await stop.CancelAsync();
            await flood;
            Race.Report(name, laps, "µs");
        }
    }

    private sealed class Senders : IAsyncDisposable
    {
        private readonly SelectorManager _selector = new();
        private readonly WireNode _hub = WireNode.Start(new WireOptions { InlineReceiver = Pinger.Echo });
        private readonly List<WireNodeHandle> _handles = [];
        private volatile bool _running;
        private long _echoes;

        public static async Task<Senders> StartAsync(int count)
        {
            var senders = new Senders();
            var options = new WireOptions { Selector = senders._selector, InlineReceiver = senders.OnEcho };
            for (int index = 0; index < count; index++)
            {
                senders._handles.Add(WireNode.Start(options).GetHandle(senders._hub.Address));
                await senders._handles[^1].PingAsync();
            }

            return senders;
        }

        public async Task<double> MeasureAsync()
        {
            _running = true;
            _handles.ForEach(handle => WireLink.MustSend(handle, new byte[64]));
            await Task.Delay(Lap / 2);
            (long start, long before) = (Stopwatch.GetTimestamp(), Volatile.Read(ref _echoes));
            await Task.Delay(Lap);
            double each = Stopwatch.GetElapsedTime(start).TotalMicroseconds / (Volatile.Read(ref _echoes) - before);
            _running = false;
            await Task.Delay(Lap / 4);
            return each;
        }

        public async ValueTask DisposeAsync()
        {
            await _selector.DisposeAsync();
            await _hub.DisposeAsync();
        }

        private void OnEcho(InlineMessage message)
        {
            _echoes++;
            if (_running)
            {
                Pinger.Echo(message);
            }
        }
    }
}
