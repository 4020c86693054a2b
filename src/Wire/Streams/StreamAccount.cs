using Wire.Protocol;

namespace Wire.Streams;

/// <summary>
/// The memory that one stream takes: its bytes from the reader's offset to <see cref="Top"/>, and its unread messages'
/// places in the queue. The allowance is free, a reservation pays for the end of one message, and the pool for the
/// rest.
/// </summary>
/// <remarks>A struct that lives in <see cref="Credit"/>, to keep an idle peer small. It must not be copied.</remarks>
internal struct StreamAccount(BudgetShare share)
{
    /// <summary>What the places cost of as many messages as a lane's allowance can hold.</summary>
    private const int FreeOverhead = StreamLayout.Allowance / MessageHeader.MinSize * BudgetShare.BytesPerLaneMessage;

    private const int MessagesPerCharge = 1_024;

    private long _top;
    private long _held;
    private long _claimed;
    private int _chargedMessages;

    public readonly BudgetShare Share => share;

    /// <summary>The offset up to which bytes are paid for, whether or not they have come.</summary>
    public readonly long Top => Reservation is { IsGranted: true } granted ? Math.Max(_top, granted.End) : _top;

    public Reservation? Reservation { get; private set; }

    /// <summary>How many unread messages are paid for.</summary>
    public readonly int MessageRoom => (FreeOverhead / BytesPerMessage) + _chargedMessages;

    public readonly bool HoldsMemory => _held > 0 || Reservation is { IsGranted: true };

    public readonly bool ExpectsMore => _claimed > _held;

    private readonly int BytesPerMessage => share.BytesPerMessage;

    /// <summary>The offset up to which arriving bytes can be kept.</summary>
    public readonly long MayHoldUpTo(long read) => OffsetAt(share.MostToHold(_held), read);

    /// <summary>The offset up to which credit may be given.</summary>
    public readonly long MayClaimUpTo(long read) => OffsetAt(share.MostToClaim(_claimed), read);

    /// <summary>The same, while messages wait for the reader.</summary>
    public readonly long MayQueueUpTo(long read) => OffsetAt(share.MostToClaimWhileUnread(_claimed), read);

    /// <summary>The same, for a message that ends no later.</summary>
    public readonly long MayFinishUpTo(long read) => OffsetAt(share.MostToFinish(_claimed), read);

    /// <summary>The offset up to which bytes are claimed already.</summary>
    public readonly long ClaimedUpTo(long read) => OffsetAt(_claimed, read);

    public void Hold(long end, long read)
    {
        _top = Math.Max(_top, end);
        long held = Cost(Top, read);
        Set(held, Math.Max(_claimed, held));
    }

    public bool TryAddMessageRoom(long read)
    {
        bool hasRoom = share.RoomForOverhead >= MessagesPerCharge * BytesPerMessage;
        if (hasRoom)
        {
            _chargedMessages += MessagesPerCharge;
            Hold(_top, read);
        }

        return hasRoom;
    }

    /// <summary>Gives back what has been read, and claims what is expected to come.</summary>
    public void Settle(long read, int unreadMessages, long expectedEnd)
    {
        if (Reservation is { } reservation && reservation.End <= (reservation.IsGranted ? read : Top))
        {
            CancelReservation();
        }

        _chargedMessages -= Math.Clamp(MessageRoom - unreadMessages, 0, _chargedMessages)
            / MessagesPerCharge * MessagesPerCharge;
        Set(Cost(Top, read), Cost(Math.Max(Top, expectedEnd), read));
    }

    /// <summary>Asks for the part of a message that is not paid for yet. All before it must have been read.</summary>
    public void Reserve(long end, long read)
    {
        Reservation ??= new Reservation(end - Math.Max(Top, read + StreamLayout.Allowance), end, share.Owner);
        if (!Reservation.IsGranted)
        {
            share.Reserve.Request(Reservation);
        }
    }

    public void CancelReservation()
    {
        if (Reservation is { } reservation)
        {
            Reservation = null;
            share.Reserve.Release(reservation);
        }
    }

    /// <summary>Forgets all beyond an offset.</summary>
    public void Truncate(long end, long read, int unreadMessages)
    {
        if (Reservation is { } reservation && (reservation.End > end || !reservation.IsGranted))
        {
            CancelReservation();
        }

        _top = end;
        Settle(read, unreadMessages, expectedEnd: end);
    }

    /// <summary>
    /// Where the bytes end that cost the pool nothing. A reservation pays for none beyond its message, or they would
    /// fall to a full pool when it ends.
    /// </summary>
    private readonly long FreeUpTo(long read) => read + StreamLayout.Allowance
        + (Reservation is { IsGranted: true } granted ? Math.Clamp(granted.End - read, 0, granted.Size) : 0);

    private readonly long Cost(long end, long read) =>
        Math.Max(0, end - FreeUpTo(read)) + ((long)_chargedMessages * BytesPerMessage);

    private readonly long OffsetAt(long cost, long read) =>
        Math.Max(Top, FreeUpTo(read) + Math.Max(0, cost - ((long)_chargedMessages * BytesPerMessage)));

    private void Set(long held, long claimed)
    {
        if (held != _held || claimed != _claimed)
        {
            share.Add(held - _held, claimed - _claimed);
            (_held, _claimed) = (held, claimed);
        }
    }
}
