using Microsoft.Extensions.Configuration;

namespace Wire.Hosting;

/// <summary>
/// Reads <see cref="WireOptions.Seeds"/>, which is a list or one string with commas.
/// <see cref="WireNode.Start(WireOptions?)"/> judges the entries.
/// </summary>
internal static class SeedList
{
    public const string Name = nameof(WireOptions.Seeds);

    // Quotes may be around the whole string or around each entry, and no seed has any of its own.
    private static readonly char[] Padding = [.. " \t\r\n\"'“”‘’"];

    /// <summary>Blank entries are dropped, which lets a later source remove one.</summary>
    public static string[] Read(IConfigurationSection setting)
    {
        string[] listed = ListIn(setting);
        return Split(setting.Value) is [_, ..] written ? written : listed;
    }

    /// <summary>Sources merge key by key, so a container's string leaves the list in a settings file there.</summary>
    public static bool ReplacesList(IConfigurationSection setting) =>
        Split(setting.Value).Length > 0 && ListIn(setting).Length > 0;

    private static string[] ListIn(IConfigurationSection setting) =>
    [
        .. setting.GetChildren().SelectMany(entry => entry.GetChildren().Any()
            ? throw new InvalidOperationException(
                $"{entry.Path} must be a single value, such as seed.example:9000, not a section or a list.")
            : Split(entry.Value)),
    ];

    private static string[] Split(string? text) =>
        [.. (text ?? "").Split(',').Select(seed => seed.Trim(Padding)).Where(seed => seed.Length > 0)];
}
