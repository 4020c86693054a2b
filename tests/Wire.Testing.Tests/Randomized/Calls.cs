namespace Wire.Testing.Tests.Randomized;

/// <summary>What the applications have begun, all of which must end. It also draws their cancellations and pauses.</summary>
internal sealed class Calls(Simulation simulation, Verdict verdict)
{
    private readonly Random _random = simulation.Random;
    private readonly List<(object Name, Task Task)> _calls = [];

    public IEnumerable<string> Unfinished => _calls.Where(call => !call.Task.IsCompleted).Select(call => call.Name.ToString());

    /// <summary>When the workload ends. No pause lasts beyond it, so what is unfinished later is the library's doing.</summary>
    public TimeSpan Until { get; set; }

    public Task Start(object name, Task call)
    {
        _calls.Add((name, verdict.Watch(call)));
        return _calls[^1].Task;
    }

    public CancellationToken DrawToken(double chance = 0.1) =>
        _random.Chance(chance) ? new CancellationTokenSource(_random.Seconds(0.001, 2), simulation.Time).Token : CancellationToken.None;

    public Task PauseAsync(double mostSeconds, CancellationToken cancellationToken = default)
    {
        long ticks = Math.Min(_random.Seconds(mostSeconds / 100, mostSeconds).Ticks, (Until - simulation.Elapsed).Ticks);
        return ticks > 0 ? simulation.DelayAsync(new TimeSpan(ticks)).WaitAsync(cancellationToken) : Task.CompletedTask;
    }
}
