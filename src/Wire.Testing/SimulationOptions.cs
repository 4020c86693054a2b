namespace Wire.Testing;

/// <summary>How a <see cref="Simulation"/> runs.</summary>
public sealed record SimulationOptions
{
    /// <summary>
    /// Decides every key, every fault and all that <see cref="Simulation.Random"/> returns. The default is 0.
    /// </summary>
    public int Seed { get; init; }

    /// <summary>
    /// Gets a line for each packet, fault and log message, on the simulation's thread. Tracing does not change the run.
    /// The default is null: no trace.
    /// </summary>
    public TextWriter? Trace { get; init; }

    /// <summary>
    /// The simulated time after which an unfinished test fails. The default is 1 hour. Allowed: more than 0.
    /// </summary>
    public TimeSpan TimeLimit { get; init; } = TimeSpan.FromHours(1);

    /// <summary>
    /// What the monotonic clock reads at the start, for finding counters that wrap. The default is 0. Allowed: 0 or
    /// more.
    /// </summary>
    public TimeSpan Uptime { get; init; }
}
