namespace Wire.Stress.Tests;

/// <summary>Random choices. They have no seed, since the scheduler would not repeat a run anyway.</summary>
internal static class Chance
{
    public static bool OneIn(int count) => Random.Shared.Next(count) == 0;

    public static T Pick<T>(params ReadOnlySpan<T> choices) => choices[Random.Shared.Next(choices.Length)];

    public static TimeSpan Milliseconds(int limit) => TimeSpan.FromMilliseconds(Random.Shared.Next(limit));
}
