using Wire.Primitives;

namespace Wire;

/// <summary>The reliable traffic that one carrier has taken to and from a peer.</summary>
public readonly record struct CarrierStatistics
{
    /// <summary>Messages whose acknowledgement came by this carrier.</summary>
    public long MessagesSent { get; internal init; }

    /// <summary>Messages whose last missing byte came by this carrier.</summary>
    public long MessagesReceived { get; internal init; }

    /// <summary>Payloads and their length prefixes, counting repeats.</summary>
    public long BytesSent { get; internal init; }

    /// <summary>Payloads and their length prefixes, counting repeats.</summary>
    public long BytesReceived { get; internal init; }
}

/// <summary>
/// A handle's counts since it was made, and its path's present state. The figures are read one by one, while traffic
/// flows.
/// </summary>
public sealed record PeerStatistics
{
    internal PeerStatistics()
    {
    }

    /// <summary>What went by UDP, directly or through a relay.</summary>
    public CarrierStatistics Udp { get; internal init; }

    /// <summary>What went by TCP.</summary>
    public CarrierStatistics Tcp { get; internal init; }

    /// <summary>Datagrams sent that asked for an acknowledgement.</summary>
    public long PacketsSent { get; internal init; }

    /// <summary>Those of them that were given up for lost.</summary>
    public long PacketsLost { get; internal init; }

    /// <summary>Chunks sent again, after a loss or a change of carrier.</summary>
    public long Retransmissions { get; internal init; }

    /// <summary>The smoothed round trip over UDP, or null with no association.</summary>
    public TimeSpan? RoundTrip { get; internal init; }

    /// <summary>The bytes that may be in flight over UDP, or 0 with no association.</summary>
    public long CongestionWindow { get; internal init; }

    /// <summary>The largest datagram now sent, or 0 with no association.</summary>
    public int DatagramSize { get; internal init; }

    /// <inheritdoc cref="WireNodeHandle.QueuedBytes"/>
    public long QueuedBytes { get; internal init; }
}
