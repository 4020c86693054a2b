using Akka.Configuration;
using Akka.Configuration.Hocon;

namespace Wire.Akka;

/// <summary>The transport's HOCON section. An error names the setting, and never quotes its value.</summary>
internal sealed class Section(Config config)
{
    private const int LargestSize = 1 << 29;

    public IEnumerable<string> Keys => config.IsEmpty ? [] : config.Root.GetObject().Items.Keys;

    public static ConfigurationException Invalid(string key, string fault, Exception? cause = null) =>
        new($"The Wire transport's setting '{key}' {fault}", cause);

    public string? Text(string key) => Read(key, "text", () => config.GetString(key) ?? throw new FormatException());

    public IList<string>? List(string key) => Read(key, "a list, such as [\"seed.example:9000\"]", () =>
        config.GetValue(key).Values is [HoconArray, ..] ? config.GetStringList(key) : throw new FormatException());

    public bool? Switch(string key) => Read<bool?>(key, "on or off", () => config.GetBoolean(key));

    public int? Port(string key) =>
        Read<int?>(key, "a number from 0 to 65535", () => checked((ushort)config.GetInt(key)));

    public TimeSpan? Time(string key) => Read<TimeSpan?>(key, "a time, such as 10s", () => config.GetTimeSpan(key));

    public int? Size(string key, int least) => Read<int?>(key, $"a size from {least}b to 512MiB", () =>
        config.GetByteSize(key) is long size and <= LargestSize && size >= least
            ? (int)size
            : throw new FormatException());

    /// <summary>What <paramref name="load"/> makes of the file that a setting names.</summary>
    public T? File<T>(string key, Func<string, T> load)
    {
        try
        {
            return Text(key) is { } path ? load(path) : default;
        }
        catch (Exception error)
            when (error is IOException or InvalidDataException or UnauthorizedAccessException or ArgumentException)
        {
            throw Invalid(key, $"cannot be used. {error.Message}", error);
        }
    }

    private T? Read<T>(string key, string form, Func<T> read)
    {
        try
        {
            return config.HasPath(key) ? read() : default;
        }
        catch (Exception error) when (error is not OutOfMemoryException)
        {
            // Akka's getters throw many types, and quote the value, which may be a misplaced secret.
            throw Invalid(key, $"must be {form}.");
        }
    }
}
