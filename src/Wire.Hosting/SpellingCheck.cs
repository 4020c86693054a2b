using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.Logging;

namespace Wire.Hosting;

/// <summary>Warns of settings that never reach the node, because the name of their section is misspelt.</summary>
internal static class SpellingCheck
{
    /// <param name="configuration">What the node reads.</param>
    /// <param name="root">All of the host's configuration, if there is a host.</param>
    /// <param name="log">Gets names alone, since a value may be a secret.</param>
    public static void Run(IConfiguration configuration, IConfiguration? root, ILogger log)
    {
        if (configuration is not IConfigurationSection section)
        {
            return;
        }

        if (!section.GetChildren().Any())
        {
            log.SectionIsMissing(section.Path);
        }

        string[] unset = [.. WireConfiguration.Names.Where(name => !section.GetSection(name).Exists())];
        foreach ((string key, string? value) in root?.AsEnumerable() ?? [])
        {
            if (value is not null && Array.Find(unset, name => Resembles(key, section.Path, name)) is { } meant)
            {
                log.KeyIsMisspelt(key, ConfigurationPath.Combine(section.Path, meant));
            }
        }
    }

    /// <summary>Both <c>Wier:Listen</c> and <c>WIRE_LISTEN</c> resemble <c>Wire:Listen</c>.</summary>
    private static bool Resembles(string key, string section, string name)
    {
        key = WithoutSeparators(key);
        if (name == SeedList.Name)
        {
            // A list's keys end in an index.
            key = key.AsSpan().TrimEnd("0123456789").ToString();
        }

        return key.EndsWith(name, StringComparison.OrdinalIgnoreCase)
            && IsWithinOneTypo(key.AsSpan(..^name.Length), WithoutSeparators(section));
    }

    private static string WithoutSeparators(string key) =>
        string.Concat(key.Where(char.IsLetterOrDigit)).ToUpperInvariant();

    private static bool IsWithinOneTypo(ReadOnlySpan<char> typed, ReadOnlySpan<char> meant)
    {
        int same = typed.CommonPrefixLength(meant);
        typed = typed[same..];
        meant = meant[same..];
        while (!typed.IsEmpty && !meant.IsEmpty && typed[^1] == meant[^1])
        {
            typed = typed[..^1];
            meant = meant[..^1];
        }

        bool isSwap = typed.Length == 2 && meant.Length == 2 && typed[0] == meant[1] && typed[1] == meant[0];
        return isSwap || (typed.Length <= 1 && meant.Length <= 1);
    }
}
