using System.Diagnostics;
using Wire.Benchmarks.Links;
using Wire.Peers;

namespace Wire.Benchmarks;

/// <summary>What Wire costs with many peers. No other transport takes part.</summary>
internal static class Scale
{
    private const int IdlePeers = 10_000;
    private const int WarmUpPeers = 500;

    private static readonly TimeSpan Lap = TimeSpan.FromSeconds(1);
    private static readonly WireOptions Lasting = new() { IdleTimeout = TimeSpan.FromHours(1) };

    /// <summary>The peers live in another process, so that this one's memory and time are the hub's alone.</summary>
    public static async Task IdleAsync(Race race)
    {
        Console.WriteLine($"\n{IdlePeers:N0} idle associations");
        using var hub = new Pinger(Lasting);
        using var lone = new Pinger(Lasting);
        using Process crowd = Processes.Start([.. Processes.Self, "--crowd", hub.Node.Address.ToString()], piped: true);
        async Task<long> MemoryWithMoreAsync(int peers)
        {
            await crowd.StandardInput.WriteLineAsync($"{peers}");
            _ = await crowd.StandardOutput.ReadLineAsync() ?? throw new InvalidOperationException("The crowd's process failed.");
            await Task.Delay(2 * Lap);
            GC.Collect(GC.MaxGeneration, GCCollectionMode.Aggressive, blocking: true, compacting: true);
            GC.WaitForPendingFinalizers();
            GC.Collect(GC.MaxGeneration, GCCollectionMode.Aggressive, blocking: true, compacting: true);
            return Environment.WorkingSet;
        }

        // The first few pay for the code and the pools.
        long before = await MemoryWithMoreAsync(WarmUpPeers);
        long managed = GC.GetTotalMemory(false);
        double each = (double)(await MemoryWithMoreAsync(IdlePeers) - before) / IdlePeers;
        int alive = hub.Node.GetPeers().Count(peer => peer.Liveness == Liveness.Alive);
        long managedEach = (GC.GetTotalMemory(false) - managed) / IdlePeers;
        Console.WriteLine($"  {alive:N0} alive; {managedEach:N0} B of each is managed");
        race.Judge("resident KB for each", each / 1_000, atMost: 8);

        TimeSpan used = Environment.CpuUsage.TotalTime;
        await Task.Delay(5 * Lap);
        race.Judge("% of a core", 100 * (Environment.CpuUsage.TotalTime - used) / (5 * Lap), atMost: 2);

        List<double> crowded = [], alone = [];
        for (int round = 0; round < race.Rounds; round++)
        {
            crowded.Add((await Workloads.RoundTripsAsync(hub, Lap)).Percentile(0.5));
            alone.Add((await Workloads.RoundTripsAsync(lone, Lap)).Percentile(0.5));
        }

        race.Judge("round trip, crowded / alone", Race.Report("crowded", crowded, "µs") / Race.Report("alone", alone, "µs"), atMost: 1.2);
        crowd.Kill();
    }

    /// <summary>Starts as many nodes as each line of input says, and has each send the hub a message.</summary>
    public static async Task BeCrowdAsync(NodeAddress hub)
    {
        var options = Lasting with { Selector = new SelectorManager(0), MaxOpenSockets = 0, DatagramBufferSize = 0 };
        while (Console.ReadLine() is { } line)
        {
            await Parallel.ForAsync(0, int.Parse(line, null), new ParallelOptions { MaxDegreeOfParallelism = 16 }, async (_, token) =>
            {
                WireNodeHandle handle = WireNode.Start(options).GetHandle(hub);
                await handle.RequestAsync(new byte[64], token);
            });
            Console.WriteLine("ready");
        }
    }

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

    private static void Echo(InlineMessage message) => WireLink.MustSend(message.From, message.Payload);

    /// <summary>A node that times round trips with one echoing peer, and answers anybody's requests.</summary>
    private sealed class Pinger : Link
    {
        private readonly WireNode _echo;
        private readonly WireNodeHandle _toEcho;

        public Pinger(WireOptions options)
        {
            _echo = WireNode.Start(options with { InlineReceiver = Echo });
            Node = WireNode.Start(options with { InlineReceiver = OnMessage });
            _toEcho = Node.GetHandle(_echo.Address);
        }

        public WireNode Node { get; }

        public override Task StreamAsync(byte[] payload, long count) => throw new NotSupportedException();

        public override void Send(byte[] payload) => WireLink.MustSend(_toEcho, payload);

        public override void Dispose()
        {
            Node.Dispose();
            _echo.Dispose();
        }

        private void OnMessage(InlineMessage message)
        {
            if (message.IsRequest)
            {
                message.TryReply(message.Payload);
            }
            else
            {
                AtNearEnd(message.Payload);
            }
        }
    }

    private sealed class Senders : IAsyncDisposable
    {
        private readonly SelectorManager _selector = new();
        private readonly WireNode _hub = WireNode.Start(new WireOptions { InlineReceiver = Echo });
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
                Echo(message);
            }
        }
    }
}
