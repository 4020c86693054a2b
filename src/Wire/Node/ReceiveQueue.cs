using Wire.Diagnostics;
using Wire.Node.Services;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;
using Wire.Streams;

namespace Wire.Node;

/// <summary>
/// The node's unread messages. Credit bounds it: each is charged to the budget until it is taken.
/// The loop gathers a run of messages from one peer, and hands them over under one hold of the lock.
/// </summary>
internal sealed class ReceiveQueue : LoopTask
{
    private const int MaxUnreadUnreliable = 4_096;
    private const long DrainCheckInterval = 5 * Time.Millisecond;

    private readonly Lock _gate = new();
    private readonly WaiterList<WireMessage> _readers;
    private readonly NodeContext _context;
    private readonly ServiceTable _services;
    private readonly Action _unreliableWasRead;
    private readonly WaiterList<bool> _drains;
    private readonly UnreadMessages _unread = new();

    // Those that are being read. They come before all in the line.
    private volatile PackedMessages? _opened;
    private Queue<UnreadEntry> _gathered = new();
    private WireNodeHandle? _gatheredFrom;
    private Credit? _gatheredCredit;
    private bool _isGatheredBacklog;
    private long _added;
    private long _taken;
    private (long Taken, long At) _drainProgress = (-1, Time.LongAgo);
    private int _unreadUnreliable;
    private int _markers;
    private bool _ended;

    public ReceiveQueue(NodeContext context, ServiceTable services)
        : base(context.Loop)
    {
        (_context, _services) = (context, services);
        _readers = new WaiterList<WireMessage>(context.Platform, _gate);
        _drains = new WaiterList<bool>(context.Platform, _gate);
        _unreliableWasRead = () => Interlocked.Decrement(ref _unreadUnreliable);
    }

    /// <summary>The node takes no more messages, except replies.</summary>
    public bool IsRefusing => _services.IsRefusing;

    /// <summary>For the loop, and for any thread once the node has stopped.</summary>
    public long UnreadCount
    {
        get
        {
            lock (_gate)
            {
                return _added - Taken;
            }
        }
    }

    private long Taken => _taken + (_opened?.Taken ?? 0);

    /// <summary>
    /// Any thread. The task ends when all is read and handled, or when nothing has been for the node's linger.
    /// </summary>
    public Task RefuseAsync(CancellationToken cancellationToken)
    {
        Task task;
        lock (_gate)
        {
            _services.Refuse();
            task = _ended ? Task.CompletedTask : _drains.Add(new Waiter<bool>(), cancellationToken);
        }

        Post();
        return task;
    }

    public void Add(in WireMessage message, Credit credit)
    {
        BeginRun(message.From, credit);
        Gather(new UnreadEntry(message, credit), messages: 1);
    }

    public void Add(WireNodeHandle from, int lane, in MessageRun run, Credit credit)
    {
        BeginRun(from, credit);
        Gather(new UnreadEntry(default, new PackedMessages(from, lane, run, credit)), run.Count);
    }

    /// <summary>Unreliable messages have no credit, so they are dropped when too many wait.</summary>
    public bool TryAddUnreliable(WireNodeHandle from, ReadOnlySpan<byte> payload)
    {
        if (Volatile.Read(ref _unreadUnreliable) >= MaxUnreadUnreliable)
        {
            return false;
        }

        Interlocked.Increment(ref _unreadUnreliable);
        BeginRun(from);
        Gather(new UnreadEntry(WireMessage.Unreliable(from, payload.ToArray()), _unreliableWasRead), messages: 1);
        return true;
    }

    /// <summary>
    /// Calls back, on any thread and under the queue's lock, once all that a peer has queued now has been read.
    /// </summary>
    public void WhenRead(WireNodeHandle from, Action callback)
    {
        BeginRun(from);
        Interlocked.Increment(ref _markers);
        Gather(new UnreadEntry(default, callback), messages: 0);
    }

    public bool TryReceive(out WireMessage message)
    {
        if (_opened is { } packed && packed.TryTakeBeforeLast(out message))
        {
            return true;
        }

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
            _drains.SucceedAll(true);
        }

        Loop.Timers.Set(this, Time.Never);
    }

    internal override long Run(long now)
    {
        lock (_gate)
        {
            Publish();
            return _drains.IsEmpty ? Time.Never : WatchDrain(now);
        }
    }

    internal override void OnFault(Exception exception) => _context.Log.InternalError(exception);

    private void BeginRun(WireNodeHandle from, Credit credit)
    {
        if (credit != _gatheredCredit)
        {
            BeginRun(from);
            _isGatheredBacklog |= _gatheredCredit is { HoldsMemory: true };
            _gatheredCredit = credit;
        }
    }

    private void BeginRun(WireNodeHandle from)
    {
        if (_gatheredFrom is not null && _gatheredFrom != from)
        {
            lock (_gate)
            {
                HandOver();
            }
        }

        _gatheredFrom = from;
    }

    private void Gather(in UnreadEntry entry, int messages)
    {
        _gathered.Enqueue(entry);
        _added += messages;
        Schedule();
        if (_gathered.Count == BatchQueue<UnreadEntry>.BatchSize)
        {
            lock (_gate)
            {
                Publish();
            }
        }
    }

    private long WatchDrain(long now)
    {
        long done = Taken + _services.Finished;
        if (done != _drainProgress.Taken)
        {
            _drainProgress = (done, now);
        }

        if (done < _added + _services.Taken && now < _drainProgress.At + _context.Settings.Linger)
        {
            return now + DrainCheckInterval;
        }

        _drainProgress = (-1, Time.LongAgo);
        _drains.SucceedAll(true);
        return Time.Never;
    }

    private void HandOver()
    {
        if (_gatheredFrom is not null)
        {
            // A run is judged at its end, since it may have begun within the allowance.
            bool isBacklog = _isGatheredBacklog || _gatheredCredit is { HoldsMemory: true };
            _gathered = _unread.Add(_gathered, _gatheredFrom, isBacklog);
            (_gatheredFrom, _gatheredCredit, _isGatheredBacklog) = (null, null, false);
            PassMarkers();
        }
    }

    private void Publish()
    {
        HandOver();
        while (_readers.First is { } reader && TryTake(out WireMessage message))
        {
            _readers.Succeed(reader, message);
        }
    }

    private bool TryTake(out WireMessage message)
    {
        message = default;
        if (_opened is null)
        {
            if (!_unread.TryPeek(out UnreadEntry first))
            {
                return false;
            }

            message = first.Message;
            _opened = first.Account as PackedMessages;
            _taken += _opened is null ? 1 : 0;
            Remove(first);
        }

        if (_opened is { } packed)
        {
            message = packed.Take();
            if (packed.IsEmpty)
            {
                _taken += packed.Taken;
                _opened = null;
            }
        }

        PassMarkers();
        return true;
    }

    private void PassMarkers()
    {
        while (_markers > 0 && _opened is null && _unread.TryPeek(out UnreadEntry next) && next.IsMarker)
        {
            Interlocked.Decrement(ref _markers);
            Remove(next);
        }
    }

    private void Remove(in UnreadEntry first)
    {
        _unread.Dequeue();
        if (first.Account is Credit credit)
        {
            credit.OnRead(first.Message.Extent);
        }
        else
        {
            (first.Account as Action)?.Invoke();
        }
    }
}
