using System.Diagnostics;
using Wire.Benchmarks.Emulation;

namespace Wire.Benchmarks.RealLinks;

/// <summary>Runs transports in turns, each on a fresh emulated link.</summary>
internal sealed class LinkRace(int rounds, string? only)
{
    private const int TriesFromNothing = 5;

    /// <summary>Above this, the machine was too busy for the link to be what it claims.</summary>
    private const double TolerableLatePercent = 5;

    private readonly HashSet<string> _warm = [];

    /// <summary>Whether a transport was left out because the kernel lacks it.</summary>
    public bool Skipped { get; private set; }

    /// <summary>Has the JIT compile a transport's code, with some loss so that recovery is compiled too.</summary>
    public static async Task WarmUpAsync(Transport transport)
    {
        await using EmulatedLink link = await EmulatedLink.StartAsync(new LinkProfile(300, 2, 10, LossPercent: 0.1));
        await new Lap(1) { WithRequests = true }.RunAsync(link, transport.OpenOn(link));
    }

    /// <summary>Each transport's laps, without their first <paramref name="settle"/> seconds.</summary>
    public Task<Results<Interval>> LapsAsync(
        string title,
        LinkProfile profile,
        Transport[] transports,
        Lap lap,
        int settle,
        Func<Transport, EmulatedLink, Flow[]>? open = null) =>
        RunAsync(title, profile, transports, async (transport, link) =>
            (await lap.RunAsync(link, open?.Invoke(transport, link) ?? transport.OpenOn(link))).After(settle));

    /// <summary>The milliseconds that some work takes on a new flow.</summary>
    public Task<Results<double>> FromNothingAsync(string title, LinkProfile profile, Transport[] transports, Func<Flow, Task> work) =>
        RunAsync(title, profile, transports, async (transport, link) =>
        {
            List<double> times = [];
            for (int attempt = 0; attempt < TriesFromNothing; attempt++)
            {
                await using (Flow flow = transport.OpenOn(link)[0])
                {
                    long start = Stopwatch.GetTimestamp();
                    await work(flow).WaitAsync(Workloads.Patience);
                    times.Add(Stopwatch.GetElapsedTime(start).TotalMilliseconds);
                }

                // The link empties.
                await Task.Delay(TimeSpan.FromMilliseconds(profile.RoundTripMs + profile.QueueMs));
            }

            return times.Percentile(0.5);
        });

    private async Task<Results<T>> RunAsync<T>(
        string title, LinkProfile profile, Transport[] transports, Func<Transport, EmulatedLink, Task<T>> measure)
    {
        Console.WriteLine($"\n{profile}: {title}");
        var laps = transports.Where(IsEntered).ToDictionary(transport => transport, _ => new List<T>());
        foreach (Transport transport in laps.Keys.Where(transport => _warm.Add(transport.Name)))
        {
            await WarmUpAsync(transport);
        }

        for (int round = 0; round < rounds; round++)
        {
            foreach ((Transport transport, List<T> results) in laps)
            {
                GC.Collect();
                await using EmulatedLink link = await EmulatedLink.StartAsync(profile);
                try
                {
                    results.Add(await measure(transport, link));
                }
                catch (Exception exception)
                {
                    throw new InvalidOperationException($"{transport.Name} failed.", exception);
                }

                if (await link.CountAsync() is ({ Missed: > 0 } or { LatePercent: > TolerableLatePercent, Late: > 100 }) and var counters)
                {
                    Console.WriteLine($"  The machine was too busy for {transport.Name}: {counters.Accuracy}.");
                }
            }
        }

        return new Results<T>(laps);
    }

    private bool IsEntered(Transport transport)
    {
        if (only is not null && transport.Name != only)
        {
            return false;
        }

        if (!LinkNamespace.Has(transport.Tcp))
        {
            Console.WriteLine($"  Skipped: {transport.Name} and the targets that refer to it, as this kernel lacks that algorithm.");
            Skipped = true;
        }

        return LinkNamespace.Has(transport.Tcp);
    }
}

/// <summary>One result for each transport and round.</summary>
internal sealed class Results<T>(Dictionary<Transport, List<T>> laps)
{
    /// <summary>Prints one figure for each transport that has it, and returns the medians by name.</summary>
    public Dictionary<string, double> Report(string what, string unit, Func<T, double?> figure)
    {
        List<(string Name, List<double> Figures)> rows =
        [
            .. laps.Select(pair => (pair.Key.Name, Figures: pair.Value.Select(figure).OfType<double>().ToList()))
                .Where(row => row.Figures.Count > 0),
        ];
        if (rows.Count > 0)
        {
            Console.WriteLine($" {what}");
        }

        return rows.ToDictionary(row => row.Name, row => Race.Report(row.Name, row.Figures, unit));
    }
}
