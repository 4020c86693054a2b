using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Streams;

/// <summary>How far a stream has come in.</summary>
/// <param name="Whole">The end of the last whole message.</param>
/// <param name="Arrived">The in-order offset, plus the bytes that wait behind gaps.</param>
/// <param name="PartialEnd">The end of a half-received message, or 0.</param>
/// <param name="HasWaiting">Bytes wait beyond the in-order offset.</param>
internal readonly record struct Arrivals(long Whole, long Arrived, long PartialEnd, bool HasWaiting);

/// <summary>
/// How far the peer may send on one stream: a <see cref="ReceiveWindow"/> beyond what has arrived, as far as the reader
/// and the budget allow. The budget is charged for bytes as they come, and not for credit. Those for which there is no
/// memory after all are turned away on a lane, whose credit cannot be taken back.
/// </summary>
internal sealed class Credit(BudgetShare share)
{
    /// <summary>A reader that takes nothing for this long is away, and not merely slower than the sender.</summary>
    public const long ReaderAwayAfter = 100 * Time.Millisecond;

    private const int LeastRaise = StreamLayout.Allowance / 4;

    private StreamAccount _account = new(share);
    private ReceiveWindow _window;
    private long _read;
    private long _wakeAt = long.MaxValue;
    private long _readerSeenAt;

    // Counts of messages, which may wrap.
    private int _delivered;
    private int _taken;
    private int _takenSeen;
    private bool _hasTurnedAway;

    // A service whose handler is away loses old credit too.
    private bool _isStuck;

    public long Limit { get; private set; } = StreamLayout.Allowance;

    public long Read => Volatile.Read(ref _read);

    /// <summary>Whether the stream has memory beyond its allowance.</summary>
    public bool HoldsMemory => _account.HoldsMemory;

    /// <summary>Whether the budget, and not the sender, is why a half-received message stands still.</summary>
    public bool WaitsForMemory => _account.Reservation is { IsGranted: false };

    public bool KeepsOthersWaiting => _account.Share.Budget.HasWaiters;

    /// <summary>The offset up to which arriving bytes can be kept.</summary>
    public long MayHoldUpTo => MayKeepUpTo(Read);

    public void OnDelivered(int messages) => _delivered += messages;

    /// <summary>The application has taken a message from the queue. Any thread, but one at a time.</summary>
    public void OnRead(int extent)
    {
        OnTaken();
        Free(extent);
    }

    /// <summary>The same, for a message whose bytes are counted with a later one's.</summary>
    public void OnTaken() => Volatile.Write(ref _taken, _taken + 1);

    /// <summary>A message among queued ones was dropped.</summary>
    public void OnSkipped(int extent)
    {
        _delivered--;
        Free(extent);
    }

    /// <summary>A message needed no queue. A stream uses either this or <see cref="OnRead"/>.</summary>
    public void OnHandledByLoop(int extent)
    {
        _read += extent;
        _taken++;
    }

    public void OnArrived(int bytes, long roundTrip, long now) => _window.OnArrived(bytes, roundTrip, now);

    /// <summary>Charges for bytes that have come, and returns the offset up to which they can be kept.</summary>
    public long Admit(long start, long end)
    {
        if (end > _account.Top)
        {
            long read = Read;
            long kept = Math.Min(end, MayKeepUpTo(read));
            _hasTurnedAway = kept < end;
            _account.Hold(kept > start ? kept : 0, read);
            return kept;
        }

        return end;
    }

    /// <summary>Charges for a message ahead of its bytes, if that leaves plenty for others.</summary>
    public bool TryHoldAhead(long end)
    {
        long read = Read;
        bool hasRoom = end <= _account.Top || end <= Math.Min(_account.MayClaimUpTo(read), _account.MayHoldUpTo(read));
        if (hasRoom)
        {
            _account.Hold(end, read);
        }

        return hasRoom;
    }

    /// <summary>
    /// How many more messages may be delivered. They are counted in runs, since a reader works on this object too, and
    /// a write for each message would halve the rate.
    /// </summary>
    public int AdmitMessages()
    {
        int unread = _delivered - Volatile.Read(ref _taken);
        return unread < _account.MessageRoom || _account.TryAddMessageRoom(Read) ? _account.MessageRoom - unread : 0;
    }

    /// <summary>Raises the limit if it is time to, and returns when to look again.</summary>
    public long Update(in Arrivals arrivals, long roundTrip, long now)
    {
        long read = Read;
        long unread = arrivals.Whole - read;
        long window = _window.Measure(roundTrip, now);
        long ideal = arrivals.Arrived + window;
        long readerAwayAt = WatchReader(unread, now);
        _isStuck = _account.Share.HasManyReaders && now >= readerAwayAt;

        // A sender that has stopped claims nothing, since no timer would end that claim.
        long expected = window > StreamLayout.Allowance ? ideal : 0;
        _account.Settle(read, _delivered - _takenSeen, Math.Min(expected, Math.Min(Limit, _account.ClaimedUpTo(read))));

        // A long queue gains a slower reader nothing. But what comes for one that is away is taken while there is room.
        long forReader = arrivals.Arrived + Math.Max(window, ReceiveWindow.Ample) - unread;
        bool waitsForReader = forReader < ideal && now < readerAwayAt;
        long wanted = waitsForReader ? forReader : ideal;
        long affordable = unread == 0 ? AffordToFinish(arrivals.PartialEnd, wanted, read) : _account.MayQueueUpTo(read);
        Raise(Math.Min(wanted, affordable), arrivals);

        // Old credit adds no more to a claim than new credit could, or one peer's lanes could claim the whole pool.
        long claimable = Math.Min(Limit, Math.Max(affordable, _account.ClaimedUpTo(read)));
        _account.Settle(read, _delivered - _takenSeen, Math.Min(expected, claimable));

        bool isShort = waitsForReader || affordable < wanted || _hasTurnedAway;
        bool readingHelps = unread > 0 && (isShort || arrivals.HasWaiting || HoldsMemory);
        long step = Math.Max(LeastRaise, (Limit - read) / 4);
        long reservedEnd = _account.Reservation?.End ?? long.MaxValue;
        WakeWhenRead(readingHelps ? Math.Min(read + Math.Min(unread, step), reservedEnd) : long.MaxValue);

        // The claim of a sender that has stopped lapses with its window.
        long lapsesAt = _account.ExpectsMore ? _window.PeriodEndsAt : Time.Never;
        return Math.Min(lapsesAt, waitsForReader ? readerAwayAt : Time.Never);
    }

    /// <summary>Lowers the limit to what can be kept. Only a channel's sender can be told so.</summary>
    public void Revoke() => Limit = Math.Min(Limit, MayHoldUpTo);

    /// <summary>Gives up all that lies beyond the last whole message.</summary>
    public void Abandon(long whole)
    {
        Volatile.Write(ref _wakeAt, long.MaxValue);
        _account.Truncate(whole, Read, _delivered - Volatile.Read(ref _taken));
    }

    /// <summary>Gives everything back to the budget, once the stream's messages have been read.</summary>
    public void Release() => _account.Truncate(end: 0, read: 0, unreadMessages: 0);

    private long MayKeepUpTo(long read) =>
        Math.Min(_account.MayHoldUpTo(read), _isStuck ? _account.MayQueueUpTo(read) : long.MaxValue);

    private void Free(int extent)
    {
        long read = Interlocked.Add(ref _read, extent);
        long wakeAt = Volatile.Read(ref _wakeAt);
        if (read >= wakeAt && read - extent < wakeAt)
        {
            _account.Share.Owner.Post();
        }
    }

    /// <summary>
    /// No reader can free what a half-received message holds. So if the pool cannot take all of it, it reserves the
    /// rest, and such messages cannot block each other.
    /// </summary>
    private long AffordToFinish(long end, long wanted, long read)
    {
        bool lacksCredit = Affordable() < Math.Min(wanted, end) && Limit < end;
        bool lacksMemory = _hasTurnedAway && _account.MayHoldUpTo(read) < end;
        if (lacksCredit || lacksMemory)
        {
            _account.Reserve(end, read);
        }
        else if (WaitsForMemory)
        {
            _account.CancelReservation();
        }

        return Affordable();

        long Affordable() => Math.Max(_account.MayClaimUpTo(read), end <= _account.MayFinishUpTo(read) ? end : 0);
    }

    private void Raise(long limit, in Arrivals arrivals)
    {
        bool completesMessage = arrivals.PartialEnd > Limit && limit >= arrivals.PartialEnd;
        if (completesMessage || limit - Limit >= Math.Max(LeastRaise, (limit - arrivals.Arrived) / 4))
        {
            Limit = limit;
        }
    }

    /// <summary>Returns when the reader counts as away.</summary>
    private long WatchReader(long unread, long now)
    {
        int taken = Volatile.Read(ref _taken);
        if (unread == 0 || taken != _takenSeen)
        {
            (_takenSeen, _readerSeenAt) = (taken, now);
        }

        return _readerSeenAt + ReaderAwayAfter;
    }

    /// <summary>Tells readers at which offset the loop next has something to do.</summary>
    public void WakeWhenRead(long wakeAt)
    {
        if (wakeAt != _wakeAt)
        {
            // The exchange orders this store before the load below, so either the reader or the loop sees the other.
            Interlocked.Exchange(ref _wakeAt, wakeAt);
            if (Read >= wakeAt)
            {
                _account.Share.Owner.Schedule();
            }
        }
    }
}
