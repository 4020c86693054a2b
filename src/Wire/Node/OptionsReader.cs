using System.Net;
using System.Net.Sockets;
using Wire.Platform;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Security;
using Wire.Streams;

namespace Wire.Node;

/// <summary>Checks the application's options, and turns them into <see cref="Settings"/>.</summary>
internal static class OptionsReader
{
    private const string ListenForms = "an IP address and a port, a name and a port, or a port alone, " +
        "such as 0.0.0.0:9000, [::]:9000, localhost:9000 or 9000";

    private const string AdvertiseForms = "an IP address and a port, a name and a port, or either without the port, " +
        "such as 192.0.2.1:9000 or myhost";

    private const int MaxSeeds = 64;

    private static readonly TimeSpan Longest = TimeSpan.FromDays(3_650);

    /// <param name="options">The application's.</param>
    /// <param name="platform">Resolves the names in them, which blocks the caller.</param>
    /// <exception cref="ArgumentException">An option is not allowed.</exception>
    public static Settings Read(WireOptions options, IPlatform platform)
    {
        Endpoint[] listen = ParseListen(options.Listen, platform);
        int sharedSocketCap = options.Selector?.SocketCap.Limit ?? int.MaxValue;
        return new Settings
        {
            Listen = listen,
            Advertise = options.Advertise is null ? null : ParseAdvertise(options.Advertise, listen[0], platform),
            Secret = options.NetworkSecret is null ? null : ParseSecret(options.NetworkSecret),
            ChosenId = CheckId(options),
            MaxOpenSockets = Math.Min(
                sharedSocketCap, AtLeast(options.MaxOpenSockets, 0, nameof(options.MaxOpenSockets))),
            MaxUdpMessageSize = AtLeast(options.MaxUdpMessageSize, 0, nameof(options.MaxUdpMessageSize)),
            MaxMessageSize = Check(options.MaxMessageSize, 1, MessageHeader.MaxLength, nameof(options.MaxMessageSize)),
            MaxQueuedBytes = AtLeast(options.MaxQueuedBytes, 1, nameof(options.MaxQueuedBytes)),
            MaxPeers = AtLeast(options.MaxPeers, 1, nameof(options.MaxPeers)),
            MaxStreams = AtLeast(options.MaxStreams, 1, nameof(options.MaxStreams)),
            MaxConcurrentRequests = AtLeast(options.MaxConcurrentRequests, 1, nameof(options.MaxConcurrentRequests)),
            ReceiveBudget = Check(options.ReceiveBudget, 0, 1L << 50, nameof(options.ReceiveBudget)),
            DatagramBufferSize = Check(options.DatagramBufferSize, 0, 1 << 30, nameof(options.DatagramBufferSize)),
            SocketBufferSize = Check(options.SocketBufferSize, 0, 1 << 30, nameof(options.SocketBufferSize)),
            DeadAfter = Duration(options.DeadAfter, 100, nameof(options.DeadAfter)),
            PingThrottle = Duration(options.PingThrottle, 0, nameof(options.PingThrottle)),
            RequestTimeout = Duration(options.RequestTimeout, 1, nameof(options.RequestTimeout)),
            IdleTimeout = Duration(options.IdleTimeout, 10, nameof(options.IdleTimeout)),
            SocketIdleTimeout = Duration(options.SocketIdleTimeout, 10, nameof(options.SocketIdleTimeout)),
            Linger = Duration(options.Linger, 0, nameof(options.Linger)),
            AllowRelay = options.AllowRelay,
            RelayBytesPerSecond = Rate(options.RelayBytesPerSecond, nameof(options.RelayBytesPerSecond)),
            RelayBytesPerSecondPerPeer =
                Rate(options.RelayBytesPerSecondPerPeer, nameof(options.RelayBytesPerSecondPerPeer)),
            ShareLocalAddresses = options.ShareLocalAddresses,
            FeatureMask = options.FeatureMask,
            KeyLifetimeLog2 = options.KeyLifetimeLog2,
            FirstPacketNumber = options.FirstPacketNumber,
        };
    }

    /// <exception cref="ArgumentException">A seed is not allowed.</exception>
    public static (string Text, DialTarget Target)[] ReadSeeds(WireOptions options)
    {
        const string Name = nameof(WireOptions.Seeds);
        string[] seeds = [.. (options.Seeds ?? throw Invalid(Name, "null", "a list, which may be empty")).Distinct()];
        return seeds.Length > MaxSeeds
            ? throw Invalid(Name, $"a list of {seeds.Length}", $"one of at most {MaxSeeds}")
            : Array.ConvertAll(seeds, text => (text, Parse(text)));

        static DialTarget Parse(string text) => DialTarget.TryParse(text, out string? fault, out _) ?? throw Invalid(
            Name, $"a list with '{text}' ({fault})", $"one of tickets or addresses, such as {DialTarget.Forms}");
    }

    /// <summary>A second's worth must hold the largest packet.</summary>
    private static long Rate(long value, string name) => Check(value, 10_000, long.MaxValue, name);

    private static NodeId? CheckId(WireOptions options)
    {
        const string Allowed = "left unset without a NetworkSecret, since nobody could check a chosen id";
        return options is { Id: { } id, NetworkSecret: null }
            ? throw Invalid(nameof(options.Id), id.ToString(), Allowed)
            : options.Id;
    }

    private static int AtLeast(int value, int least, string name) => Check(value, least, int.MaxValue, name);

    private static Endpoint[] ParseListen(string? text, IPlatform platform)
    {
        const string Name = nameof(WireOptions.Listen);
        HostAndPort listen = ParseHostAndPort(text, Name, ListenForms);
        if (listen.Port is not { } port)
        {
            throw Invalid(Name, $"'{text}' (it has no port)", ListenForms);
        }

        return listen.IsAnyHost
            ? [Endpoint.From(IPAddress.IPv6Any, port)]
            : [.. Resolve(listen, Name, text, platform).OrderBy(endpoint => (endpoint.IsLocalScope, !endpoint.IsIPv4))];
    }

    private static Endpoint ParseAdvertise(string text, Endpoint listen, IPlatform platform)
    {
        const string Name = nameof(WireOptions.Advertise);
        HostAndPort advertise = ParseHostAndPort(text, Name, AdvertiseForms);
        if (advertise.Host.Length == 0)
        {
            throw Invalid(Name, $"'{text}' (it has no host)", AdvertiseForms);
        }

        // Of a name's addresses, the one that the most peers can dial.
        Endpoint best = advertise.IsAnyHost
            ? default
            : Resolve(advertise, Name, text, platform)
                .MinBy(endpoint => (endpoint.IsLocalScope, !listen.CanReach(endpoint), !endpoint.IsIPv4));
        return best.IsWildcard
            ? throw Invalid(Name, $"'{text}'", "an address that others can dial, not a wildcard")
            : best;
    }

    private static HostAndPort ParseHostAndPort(string? text, string name, string forms)
    {
        HostAndPort parsed = HostAndPort.TryParse(text, out string? fault)
            ?? throw Invalid(name, $"'{text}' ({fault})", forms);
        bool isAbbreviatedIPv4 = parsed is { Address.AddressFamily: AddressFamily.InterNetwork, Host: var host }
            && host.Count('.'.Equals) != 3;
        return isAbbreviatedIPv4 ? throw Invalid(name, $"'{text}'", forms) : parsed;
    }

    private static Endpoint[] Resolve(HostAndPort place, string name, string? text, IPlatform platform)
    {
        if (place.Host.Equals("localhost", StringComparison.OrdinalIgnoreCase))
        {
            return [Endpoint.From(IPAddress.Loopback, place.Port ?? 0)];
        }

        Exception? cause = null;
        try
        {
            if (place.ResolveAsync(platform, CancellationToken.None).GetAwaiter().GetResult() is [_, ..] endpoints)
            {
                return endpoints;
            }
        }
        catch (Exception exception) when (exception is SocketException or ArgumentException)
        {
            cause = exception;
        }

        throw Invalid(name, $"'{text}'", "an IP address or a name that resolves", cause);
    }

    private static byte[] ParseSecret(string text)
    {
        byte[]? secret = SecretText.Decode(HostAndPort.Unquote(text));
        if (secret is not null && SecretText.LooksRandom(secret))
        {
            return secret;
        }

        string what = (secret, text.Length) switch
        {
            (not null, _) => "too regular to be random",
            (_, 0) => "empty",
            _ => $"{text.Length} characters of something else",
        };
        throw Invalid(
            nameof(WireOptions.NetworkSecret),
            what,
            "32 random bytes in base64 or hex, never a phrase. Make them with: openssl rand -base64 32");
    }

    private static long Duration(TimeSpan value, int leastMilliseconds, string name) =>
        Time.From(Check(value, TimeSpan.FromMilliseconds(leastMilliseconds), Longest, name));

    private static T Check<T>(T value, T least, T most, string name)
        where T : IComparable<T> =>
        value.CompareTo(least) >= 0 && value.CompareTo(most) <= 0
            ? value
            : throw Invalid(
                name, FormattableString.Invariant($"{value}"), FormattableString.Invariant($"from {least} to {most}"));

    private static ArgumentException Invalid(string name, string? value, string allowed, Exception? cause = null) =>
        new($"WireOptions.{name} is {value}, but must be {allowed}.", name, cause);
}
