using System.Collections.Concurrent;
using System.Diagnostics;

namespace Wire.Stress.Tests;

/// <summary>What happened in a run, and which promises were broken. Any thread may add to it.</summary>
internal sealed class Report
{
    private const int MaxFaultsShown = 10;

    private static readonly Occurrence[] Kinds = Enum.GetValues<Occurrence>();

    private readonly Stopwatch _clock = Stopwatch.StartNew();
    private readonly long[] _counts = new long[Kinds.Length];
    private readonly ConcurrentQueue<string> _faults = new();

    public TimeSpan Elapsed => _clock.Elapsed;

    public bool HasFaults => !_faults.IsEmpty;

    public IEnumerable<Occurrence> Missing => Kinds.Where(kind => _counts[(int)kind] == 0);

    public void Count(Occurrence kind) => Interlocked.Increment(ref _counts[(int)kind]);

    public void Fail(string fault) => _faults.Enqueue($"At {Elapsed.TotalSeconds:0.0} s: {fault}");

    public override string ToString() => string.Join(Environment.NewLine,
    [
        $"{_faults.Count} faults in {Elapsed.TotalSeconds:0.0} s.",
        .. _faults.Take(MaxFaultsShown),
        string.Join(", ", Kinds.Select(kind => $"{kind} {_counts[(int)kind]}")),
    ]);
}
