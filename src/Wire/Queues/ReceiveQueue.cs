using Wire.Associations;
using Wire.Diagnostics;
using Wire.Platform;
using Wire.Selector;

namespace Wire.Queues;

/// <summary>
/// The node's unread messages. Credit bounds it: a stream's sender may go on only as its messages are taken.
/// The loop gathers a turn's messages and hands them over under one hold of the lock.
/// </summary>
internal sealed class ReceiveQueue : LoopTask
{
    private const int MaxUnreadUnreliable = 4_096;
    private const int LargestIdleCapacity = 128 * 1024;

    private readonly Lock _gate = new();
    private readonly WaiterList<WireMessage> _readers;
    private readonly LocalNode _node;
    private readonly Action _unreliableWasRead;
    private Queue<Entry> _gathered = new();
    private Queue<Entry> _unread = new();
    private int _unreadUnreliable;
    private bool _ended;

    public ReceiveQueue(LocalNode node)
        : base(node.Selector)
    {
        _node = node;
        _readers = new WaiterList<WireMessage>(node.Platform, _gate);
        _unreliableWasRead = () => Interlocked.Decrement(ref _unreadUnreliable);
    }

    public void Add(in WireMessage message, Credit credit) => Gather(new Entry(message, credit));

    /// <summary>Unreliable messages have no credit, so they are dropped when too many wait.</summary>
    public bool TryAddUnreliable(WireNodeHandle from, ReadOnlySpan<byte> payload)
    {
        if (Volatile.Read(ref _unreadUnreliable) >= MaxUnreadUnreliable)
        {
            return false;
        }

        Interlocked.Increment(ref _unreadUnreliable);
        Gather(new Entry(WireMessage.Unreliable(from, payload.ToArray()), _unreliableWasRead));
        return true;
    }

    /// <summary>Calls back, on any thread and under the queue's lock, once all that is queued now has been read.</summary>
    public void WhenRead(Action callback) => Gather(new Entry(default, callback));

    public bool TryReceive(out WireMessage message)
    {
        lock (_gate)
        {
            return TryTake(out message);
        }
    }

    /// <summary>The next message, or a default one when the node has stopped and all is read.</summary>
    public ValueTask<WireMessage> ReceiveAsync(CancellationToken cancellationToken)
    {
        if (cancellationToken.IsCancellationRequested)
        {
            return ValueTask.FromCanceled<WireMessage>(cancellationToken);
        }

        lock (_gate)
        {
            return TryTake(out WireMessage message) || _ended
                ? new ValueTask<WireMessage>(message)
                : new ValueTask<WireMessage>(_readers.Add(new Waiter<WireMessage>(), cancellationToken));
        }
    }

    public void End()
    {
        lock (_gate)
        {
            Publish();
            _ended = true;
            _readers.SucceedAll(default);
        }
    }

    internal override long Run(long now)
    {
        lock (_gate)
        {
            Publish();
        }

        return Time.Never;
    }

    internal override void OnFault(Exception exception) => _node.Log.InternalError(exception);

    private void Gather(in Entry entry)
    {
        _gathered.Enqueue(entry);
        Schedule();
    }

    private void Publish()
    {
        if (_unread.Count == 0)
        {
            (_unread, _gathered) = (_gathered, _unread);
        }

        while (_gathered.TryDequeue(out Entry entry))
        {
            _unread.Enqueue(entry);
        }

        // A flood must not leave its peak allocated for good.
        if (_gathered.EnsureCapacity(0) > LargestIdleCapacity)
        {
            _gathered = new Queue<Entry>();
        }

        PassMarkers();
        while (_readers.First is { } reader && TryTake(out WireMessage message))
        {
            _readers.Succeed(reader, message);
        }
    }

    private bool TryTake(out WireMessage message)
    {
        bool found = _unread.TryDequeue(out Entry entry);
        message = entry.Message;
        if (found)
        {
            entry.MarkRead();
            PassMarkers();
        }

        return found;
    }

    private void PassMarkers()
    {
        while (_unread.TryPeek(out Entry next) && next.Message.IsDefault)
        {
            _unread.Dequeue().MarkRead();
        }
    }

    /// <param name="Message">Default for a marker.</param>
    /// <param name="Account">The credit that the message used, or an action to call.</param>
    private readonly record struct Entry(WireMessage Message, object Account)
    {
        public void MarkRead()
        {
            if (Account is Credit credit)
            {
                credit.OnRead(Message.Extent);
            }
            else
            {
                ((Action)Account)();
            }
        }
    }
}
