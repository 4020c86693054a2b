using Wire.Benchmarks.Links;

namespace Wire.Benchmarks.Crowds;

/// <summary>What idle peers cost their hub. Memory is the whole process's, so each row wants a fresh one.</summary>
internal static class IdleRows
{
    private const int WarmUpPeers = 500;

    private static readonly TimeSpan Lap = TimeSpan.FromSeconds(1);

    /// <summary>Peers that have called the hub, and whose associations last.</summary>
    public static async Task AssociatedAsync(Race race, int peers, double mostKilobytes, double mostPercent)
    {
        Console.WriteLine($"\n{peers:N0} idle associations");
        var options = new WireOptions { IdleTimeout = TimeSpan.FromHours(1), MaxPeers = 2 * peers };
        using var hub = new Pinger(options);
        using var crowd = new Crowd();
        await MeasureAsync(race, hub, peers, mostKilobytes, mostPercent, async count =>
        {
            await crowd.AddAsync(count, hub.Node.Address).CountAsync();
        });
        race.Judge("associations", hub.Node.Local.Associations.Count, atLeast: peers);
    }

    /// <summary>
    /// With default options a node lets in only so many callers, and closes idle associations. So here it is the hub
    /// that calls, and it keeps the handles.
    /// </summary>
    public static async Task KnownAsync(Race race, int peers, double mostKilobytes, double mostPercent)
    {
        Console.WriteLine($"\n{peers:N0} idle peers with default options, whose associations have closed");
        using var hub = new Pinger(new WireOptions());
        using var crowd = new Crowd();
        List<WireNodeHandle> handles = [];
        await MeasureAsync(race, hub, peers, mostKilobytes, mostPercent, async count =>
        {
            IAsyncEnumerable<WireNodeHandle> added = crowd.AddAsync(count, hub: null).Select(address =>
            {
                handles.Add(hub.Node.GetHandle(address));
                return handles[^1];
            });
            var few = new ParallelOptions { MaxDegreeOfParallelism = 16 };
            await Parallel.ForEachAsync(added, few, async (handle, token) => await handle.RequestAsync(new byte[64], token));
            while (count == peers && hub.Node.Local.Associations.Count > 0)
            {
                await Task.Delay(Lap);
            }
        });
        GC.KeepAlive(handles);
    }

    private static async Task MeasureAsync(Race race, Pinger hub, int peers, double mostKilobytes, double mostPercent, Func<int, Task> add)
    {
        // The first few pay for the code and the pools.
        await add(WarmUpPeers);
        (long resident, long managed) = await SettleAsync();
        await add(peers);
        (long residentAfter, long managedAfter) = await SettleAsync();
        Console.WriteLine($"  {(managedAfter - managed) / peers:N0} B of each is managed");
        race.Judge("resident KB for each", (residentAfter - resident) / 1_000.0 / peers, atMost: mostKilobytes);

        TimeSpan used = Environment.CpuUsage.TotalTime;
        await Task.Delay(20 * Lap);
        race.Judge("% of a core", 100 * (Environment.CpuUsage.TotalTime - used) / (20 * Lap), atMost: mostPercent);

        using var lone = new Pinger(new WireOptions());
        List<double> crowded = [], alone = [];
        for (int round = 0; round < race.Rounds; round++)
        {
            crowded.Add((await Workloads.RoundTripsAsync(hub, Lap)).Percentile(0.5));
            alone.Add((await Workloads.RoundTripsAsync(lone, Lap)).Percentile(0.5));
        }

        race.Judge("round trip, crowded / alone", Race.Report("crowded", crowded, "µs") / Race.Report("alone", alone, "µs"), atMost: 1.2);
    }

    private static async Task<(long Resident, long Managed)> SettleAsync()
    {
        await Task.Delay(2 * Lap);
        GC.Collect(GC.MaxGeneration, GCCollectionMode.Aggressive, blocking: true, compacting: true);
        GC.WaitForPendingFinalizers();
        GC.Collect(GC.MaxGeneration, GCCollectionMode.Aggressive, blocking: true, compacting: true);
        return (Environment.WorkingSet, GC.GetTotalMemory(false));
    }
}
