using Wire.Testing.Scheduling;

namespace Wire.Testing;

/// <summary>
/// A simulated test failed, got stuck or left its thread. The inner exception is what the test threw, or one of its
/// callbacks or tasks.
/// </summary>
public sealed class SimulationException : Exception
{
    internal SimulationException(int seed, Failure failure)
        : base($"{Heading(seed, failure.Elapsed)}: {failure.Cause.Message}{failure.Note}", failure.Cause)
    {
        Seed = seed;
    }

    /// <summary>The seed that repeats the failure.</summary>
    public int Seed { get; }

    private static string Heading(int seed, TimeSpan elapsed) =>
        FormattableString.Invariant($"Seed {seed} failed after {elapsed.TotalSeconds:F6} simulated seconds");
}
