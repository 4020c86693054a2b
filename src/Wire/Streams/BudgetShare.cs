using Wire.Selector;

namespace Wire.Streams;

/// <summary>
/// What one association's lanes, replies, services or streams have of the <see cref="ReceiveBudget"/>, and how much
/// more they may have. Each bound is a fraction of what others have left free, so whoever comes next finds some room.
/// </summary>
/// <param name="budget">The node's.</param>
/// <param name="owner">Woken when there may be more credit to give.</param>
internal sealed class BudgetShare(ReceiveBudget budget, LoopTask owner)
{
    public const int BytesPerLaneMessage = 64;

    // The association's shares form a ring, once it has more than one.
    private BudgetShare? _next;
    private long _held;
    private long _claimed;

    public ReceiveBudget Budget => budget;

    public LoopTask Owner => owner;

    /// <summary>What an unread message takes besides its bytes.</summary>
    public int BytesPerMessage { get; private init; } = BytesPerLaneMessage;

    public ReservationQueue Reserve => IsForReplies ? budget.Replies : budget.Messages;

    /// <summary>What may be held besides bytes for which credit was given.</summary>
    public long RoomForOverhead => Math.Min(Math.Min(Pool - budget.Held, LeftToHold), (Pool / 2) - _held);

    private bool IsForReplies { get; init; }

    /// <summary>Lanes have one reader, so they stand still together. Services do not.</summary>
    public bool HasManyReaders { get; private init; }

    private long Pool => IsForReplies ? budget.PoolForReplies : budget.PoolForLanes;

    /// <summary>What the other shares have not claimed.</summary>
    private long Available => Pool - (budget.Claimed - _claimed);

    private long LeftToClaim => budget.MostForOnePeer - SumOfRing().Claimed;

    private long LeftToHold => budget.MostForOnePeer - SumOfRing().Held;

    /// <summary>Replies have a share of their own, since they must not wait for the reader.</summary>
    public BudgetShare ForReplies() =>
        _next = new BudgetShare(budget, owner) { IsForReplies = true, _next = _next ?? this };

    /// <summary>Another share of the same association, so that what is unread in one leaves the other room.</summary>
    public BudgetShare AddSibling(int bytesPerMessage = BytesPerLaneMessage) =>
        _next = new BudgetShare(budget, owner)
        {
            BytesPerMessage = bytesPerMessage,
            HasManyReaders = true,
            _next = _next ?? this,
        };

    /// <summary>
    /// The most that a byte stream may hold, where all of them together have one part in so many of what is free.
    /// </summary>
    /// <param name="held">What it holds now.</param>
    /// <param name="parts">2 or more.</param>
    public long MostForStream(long held, int parts) => Math.Min(MostToHold(held), (Available / parts) - (_held - held));

    public void Add(long held, long claimed)
    {
        _held += held;
        _claimed += claimed;
        budget.Add(held, claimed);
    }

    /// <summary>The most that a stream may claim: a third of what is free, and with its siblings a half.</summary>
    /// <param name="claimed">What it claims now.</param>
    public long MostToClaim(long claimed)
    {
        long siblings = _claimed - claimed;
        return Math.Min(Math.Min((Available - siblings) / 3, (Available / 2) - siblings), claimed + LeftToClaim);
    }

    /// <summary>
    /// The same for one with unread messages. Its siblings may be the only ones that are read, so beyond a quarter it
    /// gets little of what is left. It does get some, since a busy service always has unread messages.
    /// </summary>
    /// <param name="claimed">What it claims now.</param>
    public long MostToClaimWhileUnread(long claimed)
    {
        long siblings = _claimed - claimed;
        long most = Math.Max((Available / 4) - siblings, ((Available / 8 * 3) - siblings) / 4);
        return Math.Min(MostToClaim(claimed), HasManyReaders ? most : long.MaxValue);
    }

    /// <summary>The same for one message: nearly all that is free, unless the peer has much already.</summary>
    /// <param name="claimed">What its stream claims now.</param>
    public long MostToFinish(long claimed) =>
        Math.Min((Available - (4 * (_claimed - claimed))) / 8 * 7, claimed + LeftToClaim);

    /// <summary>
    /// The most that a stream may hold. Credit that it was given earlier is honoured while there is memory, unless its
    /// peer has saved up credit on several streams and would fill the pool alone.
    /// </summary>
    /// <param name="held">What it holds now.</param>
    public long MostToHold(long held)
    {
        long siblings = _held - held;
        long most = held + Math.Min(Pool - budget.Held, LeftToHold);
        return siblings > Pool / 4 ? Math.Min(most, (Pool / 2) - siblings) : most;
    }

    private (long Held, long Claimed) SumOfRing()
    {
        (long held, long claimed) = (_held, _claimed);
        for (BudgetShare? other = _next; other is not null && other != this; other = other._next)
        {
            held += other._held;
            claimed += other._claimed;
        }

        return (held, claimed);
    }
}
