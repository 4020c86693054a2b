using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Streams;

/// <summary>
/// How far the peer may send on one stream: a window beyond what the application has read. A message that
/// exceeds the window reserves its whole size first, so that half-received messages cannot block each other.
/// </summary>
internal sealed class Credit(ReceiveBudget budget, ReservationQueue reservations, LoopTask owner)
{
    public const int MaxWindow = 4 * 1024 * 1024;

    /// <summary>
    /// Progress counts only in steps of this fraction of a message. Otherwise a trickle could hold a reservation for
    /// days.
    /// </summary>
    private const int StepsPerMessage = 64;

    private long _read;
    private long _wakeAt = long.MaxValue;
    private int _window = StreamLayout.Allowance;
    private int _charged = StreamLayout.Allowance;
    private long _readAtLastTuning;
    private long _tunedAt = Time.LongAgo;
    private Reservation? _reservation;
    private long _receivedAtProgress;

    public long Limit { get; private set; } = StreamLayout.Allowance;

    public long Read => Volatile.Read(ref _read);

    /// <summary>When a reserved message last made progress, or <see cref="Time.Never"/> if there is none.</summary>
    public long ProgressedAt { get; private set; } = Time.Never;

    public bool KeepsOthersWaiting => reservations.HasWaiters;

    /// <summary>Whether the budget already holds the whole of the message that is coming in.</summary>
    public bool Covers(int extent, long received) =>
        extent <= _window || (_reservation is { IsGranted: true } && _reservation.End > received);

    /// <summary>The application has taken a message from the queue. Any thread.</summary>
    public void OnRead(int extent)
    {
        long read = Interlocked.Add(ref _read, extent);
        long wakeAt = Volatile.Read(ref _wakeAt);
        if (read >= wakeAt && read - extent < wakeAt)
        {
            owner.Post();
        }
    }

    /// <summary>A message needed no queue. A stream uses either this or <see cref="OnRead"/>.</summary>
    public void OnHandledByLoop(int extent) => _read += extent;

    /// <summary>Returns whether the limit rose.</summary>
    /// <param name="received">The stream's in-order offset.</param>
    /// <param name="partial">The end and extent of a half-received message, or zeros.</param>
    /// <param name="roundTrip">The smoothed round trip.</param>
    /// <param name="now">The time.</param>
    public bool Update(long received, (long End, int Extent) partial, long roundTrip, long now)
    {
        long read = Read;
        Tune(read, roundTrip, now);
        Charge(Limit - read);
        Reserve(read, received, partial, now);

        long wanted = read + _window;
        if (_reservation is { IsGranted: true })
        {
            wanted = Math.Max(wanted, Math.Min(_reservation.End, received + MaxWindow));
        }

        bool completesMessage = partial.End > Limit && wanted >= partial.End;
        bool raised = completesMessage || wanted - Limit >= _window / 4;
        Limit = raised ? wanted : Limit;
        WatchReader(read, partial.End);
        return raised;
    }

    /// <summary>Gives up the reservation of a message that will never be whole.</summary>
    public void Abandon(long received)
    {
        Volatile.Write(ref _wakeAt, long.MaxValue);
        if (_reservation is { } reservation && (reservation.End > received || !reservation.IsGranted))
        {
            ReleaseReservation();
        }
    }

    /// <summary>Gives everything back to the budget, once the stream's messages have been read.</summary>
    public void Release()
    {
        ReleaseReservation();
        _window = StreamLayout.Allowance;
        Charge(0);
    }

    /// <summary>Doubles the window while it limits a quick reader, and halves it when the budget runs low.</summary>
    private void Tune(long read, long roundTrip, long now)
    {
        if (read - _readAtLastTuning < _window / 2)
        {
            return;
        }

        bool quick = now - _tunedAt < Math.Max(4 * roundTrip, 100 * Time.Millisecond)
            || read - _readAtLastTuning > _window;
        if (quick && _window < MaxWindow && _window <= budget.FreeForWindows / 8)
        {
            _window *= 2;
        }
        else if (_window > StreamLayout.Allowance && _window > budget.FreeForWindows / 2)
        {
            _window /= 2;
        }

        (_readAtLastTuning, _tunedAt) = (read, now);
    }

    /// <summary>
    /// Credit cannot be taken back, so a window that shrank stays charged until its old limit is near.
    /// </summary>
    private void Charge(long unreadCredit)
    {
        int charge = (int)Math.Max(_window, Math.Min(_charged, unreadCredit));
        budget.FreeForWindows -= charge - _charged;
        _charged = charge;
    }

    private void Reserve(long read, long received, (long End, int Extent) partial, long now)
    {
        // A window that has grown meanwhile may let the message in before its reservation is granted.
        if (_reservation is { } held && held.End <= (held.IsGranted ? read : received))
        {
            ReleaseReservation();
        }

        if (_reservation is null && partial.Extent > _window && partial.End > Limit)
        {
            _reservation = new Reservation(partial.Extent, partial.End, owner);
            reservations.Request(_reservation);
        }

        if (_reservation is not { IsGranted: true } || _reservation.End <= received)
        {
            ProgressedAt = Time.Never;
        }
        else if (ProgressedAt == Time.Never || received - _receivedAtProgress >= _reservation.Size / StepsPerMessage)
        {
            (ProgressedAt, _receivedAtProgress) = (now, received);
        }
    }

    private void ReleaseReservation()
    {
        if (_reservation is not null)
        {
            reservations.Release(_reservation);
            (_reservation, ProgressedAt) = (null, Time.Never);
        }
    }

    /// <summary>Tells readers at which offset the loop next has something to do.</summary>
    private void WatchReader(long read, long partialEnd)
    {
        long wakeAt = Limit - (_window / 4 * 3);
        if (partialEnd > Limit)
        {
            wakeAt = Math.Min(wakeAt, partialEnd - _window);
        }

        wakeAt = Math.Max(read + 1, Math.Min(wakeAt, _reservation?.End ?? long.MaxValue));
        if (wakeAt != _wakeAt)
        {
            // The exchange orders this store before the load below, so either the reader or the loop sees the other.
            Interlocked.Exchange(ref _wakeAt, wakeAt);
            if (Read >= wakeAt)
            {
                owner.Schedule();
            }
        }
    }
}
