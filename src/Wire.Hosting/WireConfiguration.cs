using System.Globalization;
using Microsoft.Extensions.Configuration;

namespace Wire.Hosting;

/// <summary>
/// Reads <see cref="WireOptions"/> from configuration. The reflection binder is not safe to trim, would quote a
/// bad secret in its error, and reads "10" as ten days.
/// </summary>
internal static class WireConfiguration
{
    private const string KeyFile = "KeyFile";
    private const string Whole = "a whole number";
    private const string Duration = "a time such as 00:00:10";

    private static readonly Dictionary<string, Setting> Settings = new(StringComparer.OrdinalIgnoreCase)
    {
        [nameof(WireOptions.Listen)] = new("text", (options, text) => options.Listen = text),
        [nameof(WireOptions.Advertise)] = new("text", (options, text) => options.Advertise = text.Length > 0 ? text : null),

        // An empty secret is an error, not an open network: it is what a variable that was never set expands to.
        [nameof(WireOptions.NetworkSecret)] = new("text", (options, text) => options.NetworkSecret = text),
        [nameof(WireOptions.Id)] = new("40 hex digits", (options, text) => options.Id = NodeId.Parse(text)),
        [nameof(WireOptions.AllowRelay)] = new("true or false", (options, text) => options.AllowRelay = bool.Parse(text)),
        [nameof(WireOptions.MaxOpenSockets)] = new(Whole, (options, text) => options.MaxOpenSockets = Number(text)),
        [nameof(WireOptions.MaxUdpMessageSize)] = new(Whole, (options, text) => options.MaxUdpMessageSize = Number(text)),
        [nameof(WireOptions.MaxMessageSize)] = new(Whole, (options, text) => options.MaxMessageSize = Number(text)),
        [nameof(WireOptions.MaxQueuedBytes)] = new(Whole, (options, text) => options.MaxQueuedBytes = Number(text)),
        [nameof(WireOptions.MaxPeers)] = new(Whole, (options, text) => options.MaxPeers = Number(text)),
        [nameof(WireOptions.ReceiveBudget)] = new(Whole, (options, text) => options.ReceiveBudget = long.Parse(text, CultureInfo.InvariantCulture)),
        [nameof(WireOptions.DatagramBufferSize)] = new(Whole, (options, text) => options.DatagramBufferSize = Number(text)),
        [nameof(WireOptions.SocketBufferSize)] = new(Whole, (options, text) => options.SocketBufferSize = Number(text)),
        [nameof(WireOptions.DeadAfter)] = new(Duration, (options, text) => options.DeadAfter = Time(text)),
        [nameof(WireOptions.PingThrottle)] = new(Duration, (options, text) => options.PingThrottle = Time(text)),
        [nameof(WireOptions.RequestTimeout)] = new(Duration, (options, text) => options.RequestTimeout = Time(text)),
        [nameof(WireOptions.IdleTimeout)] = new(Duration, (options, text) => options.IdleTimeout = Time(text)),
        [nameof(WireOptions.SocketIdleTimeout)] = new(Duration, (options, text) => options.SocketIdleTimeout = Time(text)),
        [nameof(WireOptions.Linger)] = new(Duration, (options, text) => options.Linger = Time(text)),
    };

    public static void Bind(IConfiguration configuration, WireOptions options, string contentRoot)
    {
        IConfigurationSection? keyFile = null;
        foreach (IConfigurationSection entry in configuration.GetChildren())
        {
            bool isKeyFile = entry.Key.Equals(KeyFile, StringComparison.OrdinalIgnoreCase);
            if (!Settings.TryGetValue(entry.Key, out Setting? setting) && !isKeyFile)
            {
                throw new InvalidOperationException($"{entry.Path} is not a setting of Wire. The settings are {string.Join(", ", Settings.Keys.Append(KeyFile).Order())}.");
            }

            if (entry.GetChildren().Any())
            {
                throw new InvalidOperationException($"{entry.Path} must be a single value, not a section or a list.");
            }

            if (entry.Value is { } text)
            {
                keyFile = isKeyFile ? entry : keyFile;
                setting?.Apply(options, entry.Path, text.Trim());
            }
        }

        // Last, so that a misspelt setting leaves no new file behind.
        if (keyFile is not null)
        {
            options.Key = LoadKey(keyFile, contentRoot);
        }
    }

    private static NodeKey LoadKey(IConfigurationSection entry, string contentRoot)
    {
        if (string.IsNullOrWhiteSpace(entry.Value) || entry.Value.Contains("-----BEGIN", StringComparison.Ordinal))
        {
            throw new InvalidOperationException($"{entry.Path} must be the path of a key file.");
        }

        try
        {
            return NodeKey.LoadOrCreate(Path.Combine(contentRoot, entry.Value));
        }
        catch (Exception exception) when (exception is IOException or InvalidDataException or UnauthorizedAccessException or ArgumentException)
        {
            throw new InvalidOperationException($"{entry.Path} cannot be used. {exception.Message}", exception);
        }
    }

    private static int Number(string text) => int.Parse(text, CultureInfo.InvariantCulture);

    private static TimeSpan Time(string text) =>
        text.Count(character => character == ':') >= 2 ? TimeSpan.Parse(text, CultureInfo.InvariantCulture) : throw new FormatException();

    private sealed record Setting(string Form, Action<WireOptions, string> Set)
    {
        public void Apply(WireOptions options, string path, string text)
        {
            try
            {
                Set(options, text);
            }
            catch (Exception exception) when (exception is FormatException or OverflowException)
            {
                throw new InvalidOperationException($"{path} is '{text}', but must be {Form}.", exception);
            }
        }
    }
}
