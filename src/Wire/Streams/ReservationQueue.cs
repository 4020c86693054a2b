using Wire.Selector;

namespace Wire.Streams;

/// <summary>Leave for the rest of one message to be received. It is a number, not memory.</summary>
internal sealed class Reservation
{
    public Reservation(long size, long end, LoopTask owner) => (Size, End, Owner, Node) = (size, end, owner, new(this));

    public long Size { get; }

    /// <summary>Where the message ends in its stream.</summary>
    public long End { get; }

    public LoopTask Owner { get; }

    public LinkedListNode<Reservation> Node { get; }

    public bool IsGranted { get; set; }

    /// <summary>The waiter that it was granted ahead of, if any.</summary>
    public Reservation? Overtook { get; set; }

    /// <summary>While it waits: how much those that overtook it still have.</summary>
    public long OvertakenBy { get; set; }
}

/// <summary>
/// Grants reservations in the order of their requests, but lets one that fits overtake one that does not. One that
/// exceeds the whole reserve is granted when it is alone.
/// </summary>
internal sealed class ReservationQueue(long capacity)
{
    /// <summary>Bounds the work of a release. A waiter further back tries by itself when its sender polls.</summary>
    private const int MaxOvertakersTried = 64;

    private readonly LinkedList<Reservation> _waiting = new();

    public long Reserved { get; private set; }

    public bool HasWaiters => _waiting.Count > 0;

    /// <summary>Joins the line, or tries again from its place in it.</summary>
    public void Request(Reservation reservation)
    {
        if (reservation.Node.List is null)
        {
            _waiting.AddLast(reservation.Node);
        }

        TryGrant(reservation);
    }

    public void Release(Reservation reservation)
    {
        if (reservation.IsGranted)
        {
            Reserved -= reservation.Size;
            reservation.Overtook?.OvertakenBy -= reservation.Size;
            reservation.Overtook = null;
        }
        else
        {
            _waiting.Remove(reservation.Node);
        }

        LinkedListNode<Reservation>? next = _waiting.First;
        for (int refused = 0; refused < MaxOvertakersTried && next is { Value: { } waiter };)
        {
            next = next.Next;
            refused += TryGrant(waiter) ? 0 : 1;
        }
    }

    public void WakeWaiters()
    {
        foreach (Reservation waiter in _waiting)
        {
            waiter.Owner.Schedule();
        }
    }

    private bool TryGrant(Reservation reservation)
    {
        Reservation first = _waiting.First!.Value;
        bool overtakes = reservation != first;

        // Once only overtakers are in the first one's way, no more may pass, or they could keep it waiting for ever.
        if (!Fits(reservation, Reserved) || (overtakes && Fits(first, Reserved - first.OvertakenBy)))
        {
            return false;
        }

        if (overtakes)
        {
            reservation.Overtook = first;
            first.OvertakenBy += reservation.Size;
        }

        _waiting.Remove(reservation.Node);
        Reserved += reservation.Size;
        reservation.IsGranted = true;
        reservation.Owner.Schedule();
        return true;
    }

    private bool Fits(Reservation reservation, long reserved) =>
        reserved == 0 || reserved + reservation.Size <= capacity;
}
