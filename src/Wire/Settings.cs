using System.Globalization;
using System.Net;
using Wire.Platform;
using Wire.Protocol;

namespace Wire;

/// <summary>A node's options, checked and copied, and the timers that follow from them. Times are in microseconds.</summary>
internal sealed class Settings
{
    private const int SecretSize = 32;

    private static readonly TimeSpan Longest = TimeSpan.FromDays(3_650);

    public Settings(WireOptions options)
    {
        Listen = ParseEndpoint(options.Listen, nameof(options.Listen));
        Advertise = options.Advertise is null ? null : ParseEndpoint(options.Advertise, nameof(options.Advertise));
        if (Advertise is { IsWildcard: true })
        {
            throw Invalid(nameof(options.Advertise), $"'{options.Advertise}'", "an address that others can dial, not a wildcard");
        }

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

    public Endpoint Listen { get; }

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

    /// <summary>Between tries that nothing waits for: at a blocked path, at the direct way, at a dead peer that is kept alive.</summary>
    public long SlowProbeInterval => Math.Min(DeadAfter / 2, 5 * Time.Second);

    public long KeepAliveInterval => DeadAfter / 4;

    public long HandshakeRestartAfter => DeadAfter * 3 / 10;

    /// <summary>For each of connecting, greeting and draining.</summary>
    public long SocketStepTimeout => Math.Min(DeadAfter / 4, 10 * Time.Second);

    /// <summary>How long a busy socket is safe from eviction, and how long a caller waits for one.</summary>
    public long SocketTurn => PollInterval / 2;

    /// <summary>Longer than an outage that an honest sender survives.</summary>
    public long ReservationTimeout => DeadAfter * 3 / 2;

    public long QuietAfter(long probeTimeout) => Math.Clamp(3 * probeTimeout, PollInterval, DeadAfter / 3);

    public long SocketStallTimeout(long probeTimeout) => Math.Clamp(8 * probeTimeout, Math.Min(DeadAfter / 5, 5 * Time.Second), DeadAfter / 3);

    /// <summary>Takes <c>host:port</c> and <c>[IPv6]:port</c>. Unlike IPEndPoint's parser, it insists on the port.</summary>
    public static bool TrySplit(string? text, out string host, out ushort port)
    {
        text = text?.Trim() ?? "";
        int colon = text.LastIndexOf(':');
        bool bracketed = colon > 0 && text[0] == '[' && text[colon - 1] == ']';
        host = bracketed ? text[1..(colon - 1)] : text[..Math.Max(colon, 0)];
        return ushort.TryParse(text.AsSpan(colon + 1), NumberStyles.None, CultureInfo.InvariantCulture, out port)
            && host.Length > 0 && bracketed == host.Contains(':');
    }

    private static Endpoint ParseEndpoint(string? text, string name) =>
        TrySplit(text, out string host, out ushort port) && (host.Contains(':') || host.Count(c => c == '.') == 3) && IPAddress.TryParse(host, out IPAddress? address)
            ? Endpoint.From(address, port)
            : throw Invalid(name, $"'{text}'", "an IP address and a port, such as 127.0.0.1:0, 0.0.0.0:9000 or [::]:9000");

    private static byte[] ParseSecret(string text)
    {
        // A captured first flight lets anyone test guesses offline, so a phrase will not do, even in base64.
        byte[] secret = new byte[SecretSize];
        bool valid = Convert.TryFromBase64String(text, secret, out int length) && length == SecretSize;
        return valid && secret.Distinct().Count() > 8 && !secret.All(value => value is >= 0x20 and < 0x7F or (byte)'\n')
            ? secret
            : throw Invalid(nameof(WireOptions.NetworkSecret), text.Length == 0 ? "empty" : valid ? "too regular to be random" : $"{text.Length} characters of something else", "32 random bytes in base64, never a phrase. Make them with: openssl rand -base64 32");
    }

    private static long Duration(TimeSpan value, int leastMilliseconds, string name) =>
        Time.From(Check(value, TimeSpan.FromMilliseconds(leastMilliseconds), Longest, name));

    private static T Check<T>(T value, T least, T most, string name)
        where T : IComparable<T> =>
        value.CompareTo(least) >= 0 && value.CompareTo(most) <= 0
            ? value
            : throw Invalid(name, FormattableString.Invariant($"{value}"), FormattableString.Invariant($"from {least} to {most}"));

    private static ArgumentException Invalid(string name, string? value, string allowed) =>
        new($"WireOptions.{name} is {value}, but must be {allowed}.", name);
}
