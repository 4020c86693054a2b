namespace Wire.Testing.Tests.Randomized;

internal static class Draws
{
    public static T OneOf<T>(this Random random, params IReadOnlyList<T> choices) => choices[random.Next(choices.Count)];

    public static bool Chance(this Random random, double probability) => random.NextDouble() < probability;

    /// <summary>Even on a logarithmic scale, so that every order of magnitude gets its turn.</summary>
    public static double Spread(this Random random, double least, double most) => least * Math.Pow(most / least, random.NextDouble());

    public static TimeSpan Seconds(this Random random, double least, double most) => TimeSpan.FromSeconds(random.Spread(least, most));
}
