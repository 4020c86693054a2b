namespace Wire.Testing.Tests.Randomized;

/// <summary>The times during which some condition held.</summary>
internal sealed class Timeline
{
    private readonly List<(double From, double Until)> _spells = [];

    public void Set(bool holds, TimeSpan now)
    {
        bool held = _spells is [.., (_, double.PositiveInfinity)];
        if (holds && !held)
        {
            _spells.Add((now.TotalSeconds, double.PositiveInfinity));
        }
        else if (held && !holds)
        {
            _spells[^1] = (_spells[^1].From, now.TotalSeconds);
        }
    }

    public TimeSpan Between(TimeSpan since, TimeSpan now) => TimeSpan.FromSeconds(
        _spells.Sum(spell => Math.Max(0, Math.Min(spell.Until, now.TotalSeconds) - Math.Max(spell.From, since.TotalSeconds))));
}
