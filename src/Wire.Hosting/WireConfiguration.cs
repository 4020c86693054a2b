using Microsoft.Extensions.Configuration;
using static Wire.Hosting.SettingText;

namespace Wire.Hosting;

/// <summary>
/// Reads <see cref="WireOptions"/> from configuration. The reflection binder is not safe to trim, would quote a
/// bad secret in its error, and reads "10" as ten days.
/// </summary>
internal sealed class WireConfiguration(IConfiguration source)
{
    private const string KeyFile = "KeyFile";
    private const string NetworkSecretFile = "NetworkSecretFile";

    private static readonly Form<string> Text = new("text", text => text);
    private static readonly Form<NodeId> Id = new("40 hex digits", text => NodeId.Parse(text));
    private static readonly Form<bool> Switch = new("true or false", ParseSwitch);
    private static readonly Form<int> Count = new("a whole number", ParseCount);
    private static readonly Form<int> Size = new("a size below 2GiB, such as 65536, 64KiB or 16MB", ParseSize);
    private static readonly Form<long> LongSize = new("a size such as 65536, 64KiB or 16MB", ParseLongSize);
    private static readonly Form<TimeSpan> Time = new("a time such as 10s, 500ms or 00:00:10", ParseTime);

    private static readonly Dictionary<string, Setter> Setters = new(StringComparer.OrdinalIgnoreCase)
    {
        [nameof(WireOptions.Listen)] = (to, entry) => to.Listen = Text.Read(entry),
        [nameof(WireOptions.Advertise)] = (to, entry) => to.Advertise = IsBlank(entry) ? null : Text.Read(entry),

        // An empty secret is an error, not an open network: it is what a variable that was never set expands to.
        [nameof(WireOptions.NetworkSecret)] = (to, entry) => to.NetworkSecret = Text.Read(entry),
        [nameof(WireOptions.Id)] = (to, entry) => to.Id = Id.Read(entry),
        [nameof(WireOptions.AllowRelay)] = (to, entry) => to.AllowRelay = Switch.Read(entry),
        [nameof(WireOptions.ShareLocalAddresses)] = (to, entry) => to.ShareLocalAddresses = Switch.Read(entry),
        [nameof(WireOptions.RelayBytesPerSecond)] = (to, entry) => to.RelayBytesPerSecond = LongSize.Read(entry),
        [nameof(WireOptions.RelayBytesPerSecondPerPeer)] =
            (to, entry) => to.RelayBytesPerSecondPerPeer = LongSize.Read(entry),
        [nameof(WireOptions.MaxOpenSockets)] = (to, entry) => to.MaxOpenSockets = Count.Read(entry),
        [nameof(WireOptions.MaxPeers)] = (to, entry) => to.MaxPeers = Count.Read(entry),
        [nameof(WireOptions.MaxStreams)] = (to, entry) => to.MaxStreams = Count.Read(entry),
        [nameof(WireOptions.MaxConcurrentRequests)] = (to, entry) => to.MaxConcurrentRequests = Count.Read(entry),
        [nameof(WireOptions.MaxUdpMessageSize)] = (to, entry) => to.MaxUdpMessageSize = Size.Read(entry),
        [nameof(WireOptions.MaxMessageSize)] = (to, entry) => to.MaxMessageSize = Size.Read(entry),
        [nameof(WireOptions.MaxQueuedBytes)] = (to, entry) => to.MaxQueuedBytes = Size.Read(entry),
        [nameof(WireOptions.ReceiveBudget)] = (to, entry) => to.ReceiveBudget = LongSize.Read(entry),
        [nameof(WireOptions.DatagramBufferSize)] = (to, entry) => to.DatagramBufferSize = Size.Read(entry),
        [nameof(WireOptions.SocketBufferSize)] = (to, entry) => to.SocketBufferSize = Size.Read(entry),
        [nameof(WireOptions.DeadAfter)] = (to, entry) => to.DeadAfter = Time.Read(entry),
        [nameof(WireOptions.PingThrottle)] = (to, entry) => to.PingThrottle = Time.Read(entry),
        [nameof(WireOptions.RequestTimeout)] = (to, entry) => to.RequestTimeout = Time.Read(entry),
        [nameof(WireOptions.IdleTimeout)] = (to, entry) => to.IdleTimeout = Time.Read(entry),
        [nameof(WireOptions.SocketIdleTimeout)] = (to, entry) => to.SocketIdleTimeout = Time.Read(entry),
        [nameof(WireOptions.Linger)] = (to, entry) => to.Linger = Time.Read(entry),
    };

    private delegate void Setter(WireOptions to, IConfigurationSection entry);

    public static IEnumerable<string> Names => Setters.Keys.Concat([SeedList.Name, KeyFile, NetworkSecretFile]).Order();

    public IConfiguration Source => source;

    /// <summary>The file that <see cref="Bind"/> took the secret from, if any.</summary>
    public SecretFile? SecretFile { get; private set; }

    public void Bind(WireOptions options, string contentRoot)
    {
        foreach (IConfigurationSection entry in source.GetChildren())
        {
            if (entry.Key.Equals(SeedList.Name, StringComparison.OrdinalIgnoreCase))
            {
                options.Seeds = entry.Exists() ? SeedList.Read(entry) : options.Seeds;
                continue;
            }

            CheckShape(entry);
            if (entry.Value is not null && Setters.TryGetValue(entry.Key, out Setter? set))
            {
                set(options, entry);
            }
        }

        if (ChooseSecretFile() is { } secretFile)
        {
            SecretFile = new SecretFile(new ConfiguredFile(secretFile, contentRoot, "secret"));
            options.NetworkSecret = SecretFile.Secret;
        }

        // Last, so that a misspelt setting leaves no new file behind.
        if (source.GetSection(KeyFile) is { Value: not null } keyFile)
        {
            options.Key = new ConfiguredFile(keyFile, contentRoot, "key").Load(NodeKey.LoadOrCreate);
        }
    }

    private static bool IsBlank(IConfigurationSection entry) => Unquote(entry.Value ?? "").Length == 0;

    private static void CheckShape(IConfigurationSection entry)
    {
        if (!Names.Contains(entry.Key, StringComparer.OrdinalIgnoreCase))
        {
            throw new InvalidOperationException(
                $"{entry.Path} is not a setting of Wire. The settings are {string.Join(", ", Names)}.");
        }

        if (entry.GetChildren().Any())
        {
            throw new InvalidOperationException($"{entry.Path} must be a single value, not a section or a list.");
        }
    }

    /// <summary>
    /// Either form of the secret may be blank beside the other, which lets a later source switch forms.
    /// </summary>
    private IConfigurationSection? ChooseSecretFile()
    {
        IConfigurationSection secret = source.GetSection(nameof(WireOptions.NetworkSecret));
        IConfigurationSection file = source.GetSection(NetworkSecretFile);
        if (IsBlank(secret))
        {
            return file.Value is null ? null : file;
        }

        return IsBlank(file)
            ? null
            : throw new InvalidOperationException($"{secret.Path} and {file.Path} are both set. Keep one.");
    }

    private sealed class Form<T>(string description, Func<string, T> parse)
    {
        public T Read(IConfigurationSection entry)
        {
            string text = Unquote(entry.Value!);
            try
            {
                return parse(text);
            }
            catch (Exception error) when (error is FormatException or OverflowException)
            {
                // Not passed on as the inner exception, whose message quotes the text.
                string shown = LooksSecret(text) ? "what looks like a secret" : $"'{text}'";
                throw new InvalidOperationException($"{entry.Path} is {shown}, but must be {description}.");
            }
        }
    }
}
