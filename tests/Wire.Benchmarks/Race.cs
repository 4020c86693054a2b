using Wire.Benchmarks.Links;

namespace Wire.Benchmarks;

/// <summary>Runs contenders in turns, each on a fresh, warmed link, and prints their medians and spreads.</summary>
internal sealed class Race(int rounds, string? only)
{
    private static readonly TimeSpan Lap = TimeSpan.FromSeconds(1);

    public int Rounds => rounds;

    /// <summary>The targets that were not met.</summary>
    public int Misses { get; private set; }

    public bool Includes(string contender) => only is null || contender == only;

    public Task<Dictionary<string, double>> StreamAsync(string title, int size, params Contender[] contenders) =>
        RunAsync(title, size >= 1 << 20 ? "MiB/s" : "k/s", contenders, async link =>
        {
            // Warms the link up, and finds how many messages last a lap.
            long count = 16;
            double rate;
            while (count / (rate = await Workloads.StreamAsync(link, size, count)) < Lap.TotalSeconds / 5)
            {
                count *= 3;
            }

            rate = await Workloads.StreamAsync(link, size, (long)(rate * Lap.TotalSeconds) + 1);
            return size >= 1 << 20 ? rate * size / (1 << 20) : rate / 1_000;
        });

    public Task<Dictionary<string, double>> RoundTripAsync(string title, double percentile, params Contender[] contenders) =>
        RunAsync(title, "µs", contenders, async link =>
        {
            await Workloads.RoundTripsAsync(link, Lap / 2);
            return (await Workloads.RoundTripsAsync(link, percentile > 0.5 ? 2 * Lap : Lap)).Percentile(percentile);
        });

    public Task<Dictionary<string, double>> RunAsync(string title, string unit, Contender[] contenders, Func<Link, Task<double>> measure) =>
        RunAsync(title, unit, Array.ConvertAll(contenders, contender => (contender.Name, contender.Open)), measure);

    public async Task<Dictionary<string, double>> RunAsync<T>(
        string title, string unit, (string Name, Func<Task<T>> Open)[] contenders, Func<T, Task<double>> measure)
        where T : IDisposable
    {
        Console.WriteLine($"\n{title}");
        var figures = contenders
            .Where(contender => Includes(contender.Name))
            .ToDictionary(contender => contender, _ => new List<double>());

        // One more round comes first and does not count: it is the JIT's.
        for (int round = -1; round < rounds; round++)
        {
            foreach (((string name, Func<Task<T>> open), List<double> laps) in figures)
            {
                try
                {
                    using T link = await open().WaitAsync(Workloads.Patience);
                    laps.Add(await measure(link));
                }
                catch (Exception exception)
                {
                    throw new InvalidOperationException($"{name} failed.", exception);
                }

                GC.Collect();
            }
        }

        return figures.ToDictionary(pair => pair.Key.Name, pair => Report(pair.Key.Name, pair.Value[1..], unit));
    }

    public static double Report(string name, List<double> laps, string unit)
    {
        static string Show(double value) => value.ToString(value < 10 ? "0.000" : value < 1_000 ? "0.0" : "N0", null);
        double median = laps.Percentile(0.5);
        Console.WriteLine($"  {name,-26}{Show(median),10} {unit,-6} ({Show(laps.Min())} to {Show(laps.Max())})");
        return median;
    }

    public void Compare(Dictionary<string, double> medians, string name, string peer, double atLeast = 0, double atMost = double.MaxValue)
    {
        if (medians.TryGetValue(name, out double own) && medians.TryGetValue(peer, out double theirs))
        {
            Judge($"{name} / {peer}", own / theirs, atLeast, atMost);
        }
    }

    public void Judge(string what, double value, double atLeast = 0, double atMost = double.MaxValue)
    {
        bool met = value >= atLeast && value <= atMost;
        Misses += met ? 0 : 1;
        string target = atLeast > 0 ? $"at least {atLeast}" : $"at most {atMost}";
        Console.WriteLine($"  => {what}: {value:0.00}, target {target}: {(met ? "met" : "MISSED")}");
    }
}
