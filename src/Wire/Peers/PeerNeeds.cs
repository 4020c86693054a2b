using Wire.Selector;
using Wire.Streams;

namespace Wire.Peers;

/// <summary>What the application wants of a peer. Any thread writes it, and the loop reads it.</summary>
internal sealed class PeerNeeds(Outbox outbox, Discovery? discovery)
{
    private PendingCalls? _calls;
    private volatile bool _keepAlive;

    /// <summary>Set for a nameless peer, whose id is yet to be learnt.</summary>
    public Discovery? Discovery => discovery;

    /// <summary>Null until the first such call.</summary>
    public PendingCalls? Calls => _calls;

    public bool KeepAlive { get => _keepAlive; set => _keepAlive = value; }

    /// <summary>Another peer's ticket names it as a relay. This lasts for one dial, and is the loop's own.</summary>
    public bool IsWantedAsRelay { get; set; }

    /// <summary>The loop's own.</summary>
    public bool IsSeed { get; set; }

    public bool HasMessages => outbox.HasMessages;

    /// <summary>The application is waiting for this very peer.</summary>
    public bool HasWork => !outbox.IsEmpty || _calls is { NeedsPeer: true } || discovery is { IsWaiting: true };

    public PendingCalls EnsureCalls(NodeContext context, LoopTask task) =>
        _calls ?? Interlocked.CompareExchange(ref _calls, new(context, task), null) ?? _calls;
}
