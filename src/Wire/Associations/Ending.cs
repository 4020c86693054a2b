using Wire.Protocol;

namespace Wire.Associations;

/// <summary>Why an association ends.</summary>
/// <param name="Error">What its messages fail with.</param>
/// <param name="Close">What to tell the peer, if it does not know.</param>
/// <param name="IsOrderly">Queued messages pass to the next association, provided that none is outstanding.</param>
internal sealed record Ending(WireException Error, CloseReason? Close = null, bool IsOrderly = false)
{
    /// <summary>The peer's last status came with it, so a message that is unacknowledged did not arrive.</summary>
    public bool HasFinalStatus { get; init; }

    /// <summary>That does not hold for services, because the packet had no room for all of their updates.</summary>
    public bool LacksServiceStatus { get; init; }

    /// <summary>Whether the final status covers the queue at this place of the outbox.</summary>
    public bool IsFinalFor(int place) => HasFinalStatus && (place < StreamLayout.Count || !LacksServiceStatus);
}
