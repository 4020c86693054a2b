namespace Wire.Benchmarks;

/// <summary>The arguments that have not been taken yet. A bad one throws <see cref="ArgumentException"/>.</summary>
internal sealed class CommandLine(string[] arguments)
{
    private readonly List<string> _words = [.. arguments];

    public IReadOnlyList<string> Rest => _words;

    public bool TakeFlag(string name) => _words.Remove(name);

    public string? TakeOption(string name)
    {
        int index = _words.IndexOf(name);
        if (index < 0)
        {
            return null;
        }

        string value = index + 1 < _words.Count ? _words[index + 1] : throw new ArgumentException($"{name} needs a value.");
        _words.RemoveRange(index, 2);
        return value;
    }

    public int? TakeNumber(string name, int least, int most)
    {
        if (TakeOption(name) is not { } text)
        {
            return null;
        }

        return int.TryParse(text, out int number) && number >= least && number <= most
            ? number
            : throw new ArgumentException($"{name} takes a whole number from {least} to {most}.");
    }
}
