using Wire.Diagnostics;
using Wire.Selector;

namespace Wire.Streams.Channels;

/// <summary>One association's channels, and what they all use.</summary>
internal sealed class ChannelTable
{
    private bool _isAckWanted;

    public ChannelTable() => Rotation = new ChannelRotation(this);

    public required NodeContext Context { get; init; }

    public required Outbox Outbox { get; init; }

    public required IChannelHost Host { get; init; }

    public required TrafficCounters Counters { get; init; }

    public Dictionary<long, Channel> Channels { get; } = [];

    /// <summary>The channel that each service's queue sends on, by the queue's place in the outbox.</summary>
    public Dictionary<int, ServiceSender> Senders { get; } = [];

    public UpdateQueue Updates { get; } = new();

    public ChannelRotation Rotation { get; }

    /// <summary>The association's smoothed round trip.</summary>
    public long RoundTrip { get; set; }

    /// <summary>The association has ended. What is left only gives memory back.</summary>
    public bool IsClosed { get; set; }

    public long Now => Context.Loop.Now;

    /// <summary>
    /// The peer will not acknowledge what is outstanding, so only a pong can free its room on a socket.
    /// </summary>
    public void OnDropped(SendStream sender) => _isAckWanted |= sender.HasOutstandingOnSocket;

    /// <summary>True once after <see cref="OnDropped"/> has found such bytes.</summary>
    public bool TakeAckRequest()
    {
        bool wasWanted = _isAckWanted;
        _isAckWanted = false;
        return wasWanted;
    }
}
