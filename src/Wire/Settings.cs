using System.Net;
using System.Net.Sockets;
using Wire.Platform;
using Wire.Protocol;
using Wire.Security;

namespace Wire;

/// <summary>A node's options, checked and copied, and the timers that follow from them. Times are in microseconds.</summary>
internal sealed class Settings
{
    private const string ListenForms = "an IP address and a port, a name and a port, or a port alone, such as 0.0.0.0:9000, [::]:9000, localhost:9000 or 9000";
    private const string AdvertiseForms = "an IP address and a port, a name and a port, or either without the port, such as 192.0.2.1:9000 or myhost";

    private static readonly TimeSpan Longest = TimeSpan.FromDays(3_650);

    /// <param name="options">The application's.</param>
    /// <param name="platform">Resolves the names in them, which blocks the caller.</param>
    public Settings(WireOptions options, IPlatform platform)
    {
        Listen = ParseListen(options.Listen, platform);
        Advertise = options.Advertise is null ? null : ParseAdvertise(options.Advertise, Listen[0], platform);
        Secret = options.NetworkSecret is null ? null : ParseSecret(options.NetworkSecret);
        ChosenId = options.Id is null || Secret is not null
            ? options.Id
            : throw Invalid(nameof(options.Id), options.Id.ToString(), "left unset without a NetworkSecret, since nobody could check a chosen id");

        MaxOpenSockets = Check(options.MaxOpenSockets, 0, int.MaxValue, nameof(options.MaxOpenSockets));
        MaxOpenSockets = Math.Min(MaxOpenSockets, options.Selector?.SocketCap.Limit ?? int.MaxValue);
        MaxUdpMessageSize = Check(options.MaxUdpMessageSize, 0, int.MaxValue, nameof(options.MaxUdpMessageSize));
        MaxMessageSize = Check(options.MaxMessageSize, 1, MessageHeader.MaxLength, nameof(options.MaxMessageSize));
        MaxQueuedBytes = Check(options.MaxQueuedBytes, 1, int.MaxValue, nameof(options.MaxQueuedBytes));
        MaxPeers = Check(options.MaxPeers, 1, int.MaxValue, nameof(options.MaxPeers));
        ReceiveBudget = Check(options.ReceiveBudget, 0, 1L << 50, nameof(options.ReceiveBudget));
        DatagramBufferSize = Check(options.DatagramBufferSize, 0, 1 << 30, nameof(options.DatagramBufferSize));
        SocketBufferSize = Check(options.SocketBufferSize, 0, 1 << 30, nameof(options.SocketBufferSize));
        DeadAfter = Duration(options.DeadAfter, 100, nameof(options.DeadAfter));
        PingThrottle = Duration(options.PingThrottle, 0, nameof(options.PingThrottle));
        RequestTimeout = Duration(options.RequestTimeout, 1, nameof(options.RequestTimeout));
        IdleTimeout = Duration(options.IdleTimeout, 10, nameof(options.IdleTimeout));
        SocketIdleTimeout = Duration(options.SocketIdleTimeout, 10, nameof(options.SocketIdleTimeout));
        Linger = Duration(options.Linger, 0, nameof(options.Linger));
        (Admit, AllowRelay, InlineReceiver) = (options.Admit, options.AllowRelay, options.InlineReceiver);
        (KeyLifetimeLog2, FirstPacketNumber) = (options.KeyLifetimeLog2, options.FirstPacketNumber);
    }

    /// <summary>Several if a name has several addresses. The first that is this machine's is bound.</summary>
    public Endpoint[] Listen { get; }

    public Endpoint? Advertise { get; }

    public byte[]? Secret { get; }

    public NodeId? ChosenId { get; }

    public Func<NodeAddress, bool>? Admit { get; }

    public InlineReceiver? InlineReceiver { get; }

    public bool AllowRelay { get; }

    public int MaxOpenSockets { get; }

    public int MaxUdpMessageSize { get; }

    public int MaxMessageSize { get; }

    public int MaxQueuedBytes { get; }

    public int MaxPeers { get; }

    public long ReceiveBudget { get; }

    public int DatagramBufferSize { get; }

    public int SocketBufferSize { get; }

    public int KeyLifetimeLog2 { get; }

    public long FirstPacketNumber { get; }

    public long DeadAfter { get; }

    public long PingThrottle { get; }

    public long RequestTimeout { get; }

    public long IdleTimeout { get; }

    public long SocketIdleTimeout { get; }

    public long Linger { get; }

    /// <summary>The longest wait between tries while a peer owes an answer, so that it gets twenty before it is given up.</summary>
    public long PollInterval => Math.Min(DeadAfter / 20, Time.Second / 2);

    /// <summary>Between tries that nothing waits for: at a blocked path, and at the direct way.</summary>
    public long SlowProbeInterval => Math.Min(DeadAfter / 2, 5 * Time.Second);

    public long KeepAliveInterval => DeadAfter / 4;

    /// <summary>A dead peer that is kept alive is dialled at least this often.</summary>
    public long DeadProbeInterval => Math.Min(DeadAfter, 10 * Time.Second);

    /// <summary>How long a busy socket is safe from eviction, and how long a caller waits for one.</summary>
    public long SocketTurn => PollInterval / 2;

    /// <summary>Longer than an outage that an honest sender survives.</summary>
    public long ReservationTimeout => DeadAfter * 3 / 2;

    public long HandshakeRestartAfter(long roundTrip) => AtLeast(DeadAfter * 3 / 10, (roundTrip * 5 / 4) + PollInterval);

    /// <summary>For each of connecting, greeting and draining.</summary>
    public long SocketStepTimeout(long roundTrip = 0) =>
        AtLeast(Math.Min(DeadAfter / 2, Math.Clamp(DeadAfter / 4, 2_500 * Time.Millisecond, 10 * Time.Second)), roundTrip * 5 / 2);

    public long QuietAfter(long probeTimeout, long roundTrip) =>
        AtLeast(Math.Clamp(3 * probeTimeout, PollInterval, DeadAfter / 3), roundTrip * 5 / 4);

    public long SocketStallTimeout(long probeTimeout, long roundTrip) =>
        AtLeast(Math.Clamp(8 * probeTimeout, Math.Min(DeadAfter / 5, 5 * Time.Second), DeadAfter / 3), roundTrip * 5 / 2);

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
            : Resolve(advertise, Name, text, platform).MinBy(endpoint => (endpoint.IsLocalScope, !listen.CanReach(endpoint), !endpoint.IsIPv4));
        return best.IsWildcard ? throw Invalid(Name, $"'{text}'", "an address that others can dial, not a wildcard") : best;
    }

    private static HostAndPort ParseHostAndPort(string? text, string name, string forms) => HostAndPort.TryParse(text, out string? fault) switch
    {
        null => throw Invalid(name, $"'{text}' ({fault})", forms),
        { Address.AddressFamily: AddressFamily.InterNetwork, Host: var host } when host.Count('.'.Equals) != 3 => throw Invalid(name, $"'{text}'", forms),
        var parsed => parsed,
    };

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

        string what = secret is not null ? "too regular to be random" : text.Length == 0 ? "empty" : $"{text.Length} characters of something else";
        throw Invalid(nameof(WireOptions.NetworkSecret), what, "32 random bytes in base64 or hex, never a phrase. Make them with: openssl rand -base64 32");
    }

    private static long Duration(TimeSpan value, int leastMilliseconds, string name) =>
        Time.From(Check(value, TimeSpan.FromMilliseconds(leastMilliseconds), Longest, name));

    private static T Check<T>(T value, T least, T most, string name)
        where T : IComparable<T> =>
        value.CompareTo(least) >= 0 && value.CompareTo(most) <= 0
            ? value
            : throw Invalid(name, FormattableString.Invariant($"{value}"), FormattableString.Invariant($"from {least} to {most}"));

    private static ArgumentException Invalid(string name, string? value, string allowed, Exception? cause = null) =>
        new($"WireOptions.{name} is {value}, but must be {allowed}.", name, cause);

    /// <summary>A timer must outlast the round trips that it waits for, yet leave time for another try before the peer is given up.</summary>
    private long AtLeast(long timeout, long needed) => Math.Max(timeout, Math.Min(needed, DeadAfter * 3 / 4));
}
