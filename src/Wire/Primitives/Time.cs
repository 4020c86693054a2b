namespace Wire.Primitives;

/// <summary>Instants and durations inside the library are microseconds in a <see cref="long"/>.</summary>
internal static class Time
{
    public const long Millisecond = 1_000;
    public const long Second = 1_000_000;

    /// <summary>Later than any instant, with room to add a duration to it.</summary>
    public const long Never = long.MaxValue / 4;

    /// <summary>Earlier than any instant, for what has not happened yet.</summary>
    public const long LongAgo = -Never;

    public static long From(TimeSpan span) => span.Ticks / TimeSpan.TicksPerMicrosecond;

    public static TimeSpan ToSpan(long microseconds) => new(microseconds * TimeSpan.TicksPerMicrosecond);
}
