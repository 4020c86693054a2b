using Wire.Selector;

namespace Wire.Streams;

/// <summary>
/// The memory that a node lets its peers fill, beyond their allowances: a quarter for windows, the rest for large
/// messages.
/// </summary>
internal sealed class ReceiveBudget(long bytes)
{
    public long FreeForWindows { get; set; } = bytes / 4;

    public ReservationQueue Messages { get; } = new(bytes - (bytes / 4) - (bytes / 8));

    /// <summary>Apart from the others, so that a reply never waits for a message to be read.</summary>
    public ReservationQueue Replies { get; } = new(bytes / 8);
}

/// <summary>Leave for one message to be received whole. It is a number, not memory.</summary>
internal sealed class Reservation
{
    public Reservation(int size, long end, LoopTask owner) => (Size, End, Owner, Node) = (size, end, owner, new(this));

    public int Size { get; }

    /// <summary>Where the message ends in its stream.</summary>
    public long End { get; }

    public LoopTask Owner { get; }

    public LinkedListNode<Reservation> Node { get; }

    public bool IsGranted { get; set; }
}

/// <summary>
/// Grants reservations first come, first served. One that exceeds the whole share is granted when it is alone.
/// </summary>
internal sealed class ReservationQueue(long share)
{
    private readonly LinkedList<Reservation> _waiting = new();

    public long Reserved { get; private set; }

    public bool HasWaiters => _waiting.Count > 0;

    public void Request(Reservation reservation)
    {
        _waiting.AddLast(reservation.Node);
        Grant();
    }

    public void Release(Reservation reservation)
    {
        if (reservation.IsGranted)
        {
            Reserved -= reservation.Size;
        }
        else
        {
            _waiting.Remove(reservation.Node);
        }

        Grant();
    }

    private void Grant()
    {
        while (_waiting.First?.Value is { } next && (Reserved == 0 || Reserved + next.Size <= share))
        {
            _waiting.RemoveFirst();
            Reserved += next.Size;
            next.IsGranted = true;
            next.Owner.Schedule();
        }
    }
}
