namespace Wire.Stress.Tests;

/// <summary>The names of one kind, services or listeners. One is always there, one comes and goes, and one never is.</summary>
internal sealed record Names(string Steady, string Fickle)
{
    public static readonly Names Services = new("steady service", "fickle service");

    public static readonly Names Listeners = new("steady listener", "fickle listener");

    public string Draw() => Chance.OneIn(30) ? "unknown" : Chance.Pick(Steady, Fickle);
}
