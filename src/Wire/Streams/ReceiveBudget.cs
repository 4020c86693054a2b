namespace Wire.Streams;

/// <summary>
/// The memory that a node lets its peers fill, beyond their allowances. Most of it is one pool, which is charged for
/// the bytes that are held and not for credit. The rest is two reserves, in which a half-received message can always
/// be finished.
/// </summary>
internal sealed class ReceiveBudget(long bytes)
{
    private long _mostClaimed;

    public long PoolForReplies { get; } = bytes - (bytes / 4) - (bytes / 8);

    /// <summary>A little less, so that unread messages cannot leave replies without a window.</summary>
    public long PoolForLanes => PoolForReplies - (bytes / 16);

    /// <summary>For its lanes and replies together, so that other peers' lanes keep some of the pool.</summary>
    public long MostForOnePeer => PoolForLanes - (PoolForLanes / 16);

    /// <summary>What takes up memory in the pool. It never exceeds the pool.</summary>
    public long Held { get; private set; }

    /// <summary>What is held, and what busy senders are about to send. It only steers new credit.</summary>
    public long Claimed { get; private set; }

    public ReservationQueue Messages { get; } = new(bytes / 4);

    /// <summary>Apart from the others, so that a reply never waits for a message to be read.</summary>
    public ReservationQueue Replies { get; } = new(bytes / 8);

    public bool HasWaiters => Messages.HasWaiters || Replies.HasWaiters;

    public void Add(long held, long claimed)
    {
        Held += held;
        Claimed += claimed;
        _mostClaimed = Math.Max(_mostClaimed, Claimed);
        if (_mostClaimed - Claimed > PoolForReplies / 8)
        {
            // A message that waits for a reserve may now fit the pool.
            _mostClaimed = Claimed;
            Messages.WakeWaiters();
            Replies.WakeWaiters();
        }
    }
}
