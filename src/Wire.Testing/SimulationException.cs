namespace Wire.Testing;

/// <summary>A simulated test failed, got stuck or left its thread. What the test itself threw is the inner exception.</summary>
public sealed class SimulationException : Exception
{
    internal SimulationException(int seed, TimeSpan elapsed, Exception cause)
        : base(FormattableString.Invariant($"Seed {seed} failed after {elapsed.TotalSeconds:F6} simulated seconds: {cause.Message}"), cause)
    {
        Seed = seed;
    }

    /// <summary>The seed that repeats the failure.</summary>
    public int Seed { get; }
}
