namespace Wire.Diagnostics;

internal enum Carrier
{
    Udp,
    Tcp,
    Local,
}

internal enum DropReason
{
    Malformed,
    NotAuthentic,
    Replayed,
    UnknownAssociation,
    UnknownVersion,
    NoCookie,
    Overloaded,
    Refused,
    NotRelayed,
    Unread,
}

/// <summary>What a relay did with a packet that it was asked to forward.</summary>
internal enum RelayOutcome
{
    Forwarded,
    NotAllowed,
    PeerRateLimit,
    TotalRateLimit,
    UnknownTarget,
    TargetUnavailable,
}

/// <summary>
/// What went to and from one peer, or all of a node's. The loop writes plain fields; readers take them as they are.
/// </summary>
internal sealed class TrafficCounters(TrafficCounters? total = null)
{
    private readonly (long MessagesSent, long MessagesReceived, long BytesSent, long BytesReceived)[] _carriers =
        new (long, long, long, long)[3];

    public long Retransmissions { get; private set; }

    public long PacketsSent { get; private set; }

    public long PacketsLost { get; private set; }

    public CarrierStatistics this[Carrier carrier] => new()
    {
        MessagesSent = _carriers[(int)carrier].MessagesSent,
        MessagesReceived = _carriers[(int)carrier].MessagesReceived,
        BytesSent = _carriers[(int)carrier].BytesSent,
        BytesReceived = _carriers[(int)carrier].BytesReceived,
    };

    public void OnChunkSent(Carrier carrier, int length, bool isRepeat)
    {
        _carriers[(int)carrier].BytesSent += length;
        Retransmissions += isRepeat ? 1 : 0;
        total?.OnChunkSent(carrier, length, isRepeat);
    }

    public void OnChunkReceived(Carrier carrier, int length, long messages)
    {
        _carriers[(int)carrier].BytesReceived += length;
        _carriers[(int)carrier].MessagesReceived += messages;
        total?.OnChunkReceived(carrier, length, messages);
    }

    public void OnAcknowledged(Carrier carrier, int messages)
    {
        _carriers[(int)carrier].MessagesSent += messages;
        total?.OnAcknowledged(carrier, messages);
    }

    public void OnPacketSent()
    {
        PacketsSent++;
        total?.OnPacketSent();
    }

    public void OnPacketLost()
    {
        PacketsLost++;
        total?.OnPacketLost();
    }
}

internal sealed class NodeCounters
{
    private readonly long[] _dropped = new long[Enum.GetValues<DropReason>().Length];

    private readonly (long Packets, long Bytes)[] _relayed = new (long, long)[Enum.GetValues<RelayOutcome>().Length];

    public TrafficCounters Traffic { get; } = new();

    public long Evictions { get; set; }

    /// <summary>The UDP socket keeps this count.</summary>
    public Func<long> SendErrors { get; set; } = () => 0;

    /// <summary>Written by the event queue, not by the loop.</summary>
    public long HandedBack { get; set; }

    public long Dropped(DropReason reason) => _dropped[(int)reason];

    public void OnDropped(DropReason reason) => _dropped[(int)reason]++;

    public (long Packets, long Bytes) Relayed(RelayOutcome outcome) => _relayed[(int)outcome];

    public void OnRelayed(RelayOutcome outcome, int size)
    {
        _relayed[(int)outcome].Packets++;
        _relayed[(int)outcome].Bytes += size;
    }
}
