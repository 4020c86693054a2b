namespace Wire.Stress.Tests;

/// <summary>A clock that ticks at each reading, so that it orders what different threads did.</summary>
internal static class Moment
{
    public const long Never = long.MaxValue;

    private static long _last;

    public static long Now() => Interlocked.Increment(ref _last);
}
