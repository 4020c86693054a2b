using System.Globalization;
using System.Text.RegularExpressions;

namespace Wire.Hosting;

/// <summary>
/// Reads values as people write them. Anything else throws <see cref="FormatException"/> or
/// <see cref="OverflowException"/>.
/// </summary>
internal static partial class SettingText
{
    private const string Amount = @"(?<number>[0-9]+(\.[0-9]+)?|\.[0-9]+)\s*(?<unit>[a-zA-Zµμ]+)";

    /// <summary>Docker's env files and cmd.exe leave the quotes in a variable's value.</summary>
    public static string Unquote(string text) => text.Trim() switch
    {
        (['"', .., '"'] or ['\'', .., '\''] or ['“', .., '”'] or ['‘', .., '’']) and var quoted =>
            quoted[1..^1].Trim(),
        var plain => plain,
    };

    /// <summary>A secret that was put in the wrong setting must stay out of the error about it.</summary>
    public static bool LooksSecret(string text) => SecretPattern().IsMatch(text);

    public static bool ParseSwitch(string text) => text.ToUpperInvariant() switch
    {
        "YES" or "ON" or "1" => true,
        "NO" or "OFF" or "0" => false,
        _ => bool.Parse(text),
    };

    public static int ParseCount(string text) => int.Parse(text, CultureInfo.InvariantCulture);

    public static int ParseSize(string text) => checked((int)ParseLongSize(text));

    public static long ParseLongSize(string text) => SizePattern().Match(text) is { Success: true } size
        ? Sum(size, BytesIn)
        : long.Parse(text, CultureInfo.InvariantCulture);

    public static TimeSpan ParseTime(string text)
    {
        // TimeSpan's parser would also take "10" for ten days, and "00:10" for ten minutes.
        if (text == "0" || text.AsSpan().Count(':') >= 2)
        {
            return TimeSpan.Parse(text, CultureInfo.InvariantCulture);
        }

        return TimePattern().Match(text) is { Success: true } time
            ? TimeSpan.FromTicks(Sum(time, TicksIn))
            : throw new FormatException();
    }

    private static long Sum(Match amounts, Func<string, long> worth) => (long)amounts.Groups["number"].Captures
        .Zip(amounts.Groups["unit"].Captures, (number, unit) =>
            decimal.Parse(number.ValueSpan, CultureInfo.InvariantCulture) * worth(unit.Value.ToLowerInvariant()))
        .Sum();

    // K, M and G alone are left out: they count in 1,024s to Docker and in 1,000s to Kubernetes.
    private static long BytesIn(string unit) => unit switch
    {
        "b" or "byte" or "bytes" => 1,
        "kb" => 1_000,
        "mb" => 1_000_000,
        "gb" => 1_000_000_000,
        "tb" => 1_000_000_000_000,
        "kib" or "ki" => 1L << 10,
        "mib" or "mi" => 1L << 20,
        "gib" or "gi" => 1L << 30,
        "tib" or "ti" => 1L << 40,
        _ => throw new FormatException(),
    };

    private static long TicksIn(string unit) => unit switch
    {
        "us" or "µs" or "μs" => TimeSpan.TicksPerMicrosecond,
        "ms" or "msec" or "millisecond" or "milliseconds" => TimeSpan.TicksPerMillisecond,
        "s" or "sec" or "secs" or "second" or "seconds" => TimeSpan.TicksPerSecond,
        "m" or "min" or "mins" or "minute" or "minutes" => TimeSpan.TicksPerMinute,
        "h" or "hr" or "hrs" or "hour" or "hours" => TimeSpan.TicksPerHour,
        "d" or "day" or "days" => TimeSpan.TicksPerDay,
        _ => throw new FormatException(),
    };

    [GeneratedRegex($"^{Amount}$", RegexOptions.ExplicitCapture)]
    private static partial Regex SizePattern();

    [GeneratedRegex($@"^(PT)?({Amount}\s*)+$", RegexOptions.ExplicitCapture)]
    private static partial Regex TimePattern();

    [GeneratedRegex(@"(^|[\s""'=])([A-Za-z0-9+/_-]{43}=?|(0x)?[0-9A-Fa-f]{64})($|[\s""'])|-----BEGIN")]
    private static partial Regex SecretPattern();
}
