using Wire.Primitives;
using Wire.Selector;

namespace Wire.Sockets;

internal interface ISlotOwner
{
    /// <summary>Whether the socket is idle, or has had its time slice.</summary>
    bool CanBeEvicted(long now);

    /// <summary>Begins to disconnect, and so calls <see cref="SocketSlot.MarkLeaving"/>.</summary>
    void Evict(long now);

    void OnSlotGranted();
}

/// <summary>
/// A strict limit on sockets, with the open ones in order of use. It evicts only as many as there are waiters for.
/// Each node has one, and its selector has one more.
/// </summary>
internal sealed class SocketCap(EventLoop loop, int limit) : LoopTask(loop)
{
    private const int MaxCallers = 64;
    private const int MaxLookedAtPerTurn = 256;
    private const int CallersPerDialler = 3;
    private const long LookAgainAfter = 10 * Time.Millisecond;

    private readonly LinkedList<Ticket> _open = new();
    private readonly LinkedList<Ticket> _diallers = new();
    private readonly LinkedList<Ticket> _callers = new();
    private int _used;
    private int _leaving;
    private int _callersInARow;

    public int Limit => limit;

    /// <summary>Sockets that connect, are open or drain. Any thread.</summary>
    public int Used => Volatile.Read(ref _used);

    private int Waiting => _diallers.Count + _callers.Count;

    /// <summary>Grants at once or queues. False for a caller that no open socket could make room for.</summary>
    public bool Request(Ticket ticket, bool isCaller)
    {
        if (ticket.IsGranted || (ticket.Node.List is not null && !isCaller))
        {
            return true;
        }

        if (_used < limit && Waiting == 0)
        {
            Grant(ticket);
            return true;
        }

        int availableSlots = limit - _used + _open.Count + _leaving;
        if (isCaller && ticket.Node.List != _callers && _callers.Count >= Math.Min(MaxCallers, availableSlots))
        {
            return false;
        }

        MoveTo(isCaller ? _callers : _diallers, ticket);
        Schedule();
        return true;
    }

    /// <summary>The caller has been told "busy", and waits on like any other.</summary>
    public void Demote(Ticket ticket)
    {
        if (ticket.Node.List == _callers)
        {
            MoveTo(_diallers, ticket);
        }
    }

    /// <summary>Makes a socket the most recently used.</summary>
    public void Touch(Ticket ticket)
    {
        if (!ticket.IsLeaving && _open.Last != ticket.Node)
        {
            MoveTo(_open, ticket);
        }
    }

    public void MarkLeaving(Ticket ticket)
    {
        ticket.Node.List?.Remove(ticket.Node);
        _leaving += ticket.IsLeaving ? 0 : 1;
        ticket.IsLeaving = true;
    }

    public void Release(Ticket ticket)
    {
        ticket.Node.List?.Remove(ticket.Node);
        _used -= ticket.IsGranted ? 1 : 0;
        _leaving -= ticket.IsLeaving ? 1 : 0;
        (ticket.IsGranted, ticket.IsLeaving) = (false, false);
        if (Waiting > 0 || TimerIndex >= 0)
        {
            Schedule();
        }
    }

    internal override long Run(long now)
    {
        while (_used < limit && Waiting > 0)
        {
            // A caller's socket is sure to open, while a dialler may only be told "busy". But neither starves.
            bool isCallerNext = _callers.Count > 0 && (_diallers.Count == 0 || _callersInARow < CallersPerDialler);
            _callersInARow = isCallerNext ? Math.Min(_callersInARow + 1, CallersPerDialler) : 0;
            Ticket next = (isCallerNext ? _callers : _diallers).First!.Value;
            Grant(next);
            next.Owner.OnSlotGranted();
        }

        LinkedListNode<Ticket>? node = _open.First;
        for (int looked = 0; node is not null && _leaving < Waiting && looked < MaxLookedAtPerTurn; looked++)
        {
            ISlotOwner owner = node.Value.Owner;
            node = node.Next;
            if (owner.CanBeEvicted(now))
            {
                owner.Evict(now);
            }
        }

        return _leaving < Waiting ? now + LookAgainAfter : Time.Never;
    }

    /// <summary>A selector's cap has no logger. The next run takes up where this one failed.</summary>
    internal override void OnFault(Exception exception) => System.Diagnostics.Debug.Fail(exception.ToString());

    private static void MoveTo(LinkedList<Ticket> list, Ticket ticket)
    {
        ticket.Node.List?.Remove(ticket.Node);
        list.AddLast(ticket.Node);
    }

    private void Grant(Ticket ticket)
    {
        ticket.Node.List?.Remove(ticket.Node);
        ticket.IsGranted = true;
        _used++;
    }

    internal sealed class Ticket
    {
        public Ticket(ISlotOwner owner) => (Owner, Node) = (owner, new LinkedListNode<Ticket>(this));

        public ISlotOwner Owner { get; }

        public LinkedListNode<Ticket> Node { get; }

        public bool IsGranted { get; set; }

        public bool IsLeaving { get; set; }
    }
}
