namespace Wire.Testing.Tests;

internal static class Durations
{
    public static Task Seconds(this Simulation simulation, double seconds) => simulation.DelayAsync(TimeSpan.FromSeconds(seconds));
}
