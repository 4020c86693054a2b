namespace Wire.Sockets;

/// <summary>One peer's slot under both caps. The node's is always taken first, so waiters cannot deadlock.</summary>
internal sealed class SocketSlot(ISlotOwner owner, SocketCap nodeCap, SocketCap sharedCap)
{
    private readonly SocketCap.Ticket _own = new(owner);
    private readonly SocketCap.Ticket _shared = new(owner);

    public bool IsGranted => _shared.IsGranted;

    public bool IsRequested { get; private set; }

    /// <summary>Takes the next step towards the slot. False if a caller should be told "busy" at once.</summary>
    public bool Request(bool isCaller)
    {
        IsRequested = true;
        return nodeCap.Request(_own, isCaller) && (!_own.IsGranted || sharedCap.Request(_shared, isCaller));
    }

    public void Demote()
    {
        nodeCap.Demote(_own);
        sharedCap.Demote(_shared);
    }

    public void Touch()
    {
        nodeCap.Touch(_own);
        sharedCap.Touch(_shared);
    }

    public void MarkLeaving()
    {
        nodeCap.MarkLeaving(_own);
        sharedCap.MarkLeaving(_shared);
    }

    public void Release()
    {
        IsRequested = false;
        nodeCap.Release(_own);
        sharedCap.Release(_shared);
    }
}
