using System.Buffers;
using Wire.Diagnostics;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Streams;

/// <summary>Hears where a message ends in its queue, under the queue's lock.</summary>
internal interface IReceipt
{
    void OnQueued(long end);
}

/// <summary>
/// One stream's unacknowledged messages, and the senders who wait for room. This is where application threads
/// meet the loop. It outlives associations, so its offsets only ever rise.
/// </summary>
internal class SendQueue : IThreadPoolWorkItem
{
    /// <summary>Anything larger is copied outside the lock, so that the loop never waits for a long copy.</summary>
    private const int LargestCopyUnderLock = 64 * 1024;

    private readonly Lock _gate = new();
    private readonly NodeContext _context;
    private readonly LoopTask _reader;
    private readonly int _capacity;
    private WaiterList<bool>? _waiters;
    private WaitingSender? _beingCopied;

    // Small messages that the peer would refuse gather here until their hand-back begins.
    private (MessageBuffer Messages, int Limit)? _refused;

    // Counts from admission until acknowledgement, or until a handed-back message is raised.
    private long _queued;
    private int _largest;
    private long _largeEnd;
    private long _plainEnd;
    private bool _signalled;
    private bool _admitting;

    public SendQueue(NodeContext context, LoopTask reader)
    {
        _context = context;
        _reader = reader;
        _capacity = context.Settings.MaxQueuedBytes;
        Messages = new MessageBuffer(context.Buffers);
    }

    public MessageBuffer Messages { get; }

    public long QueuedBytes => Volatile.Read(ref _queued);

    /// <summary>The loop's view of the end, as of <see cref="Refresh"/>.</summary>
    public long VisibleEnd { get; private set; }

    /// <summary>No queued payload is larger than this.</summary>
    public int VisibleLargest { get; private set; }

    /// <summary>The end of the last message that calls for TCP.</summary>
    public long VisibleLargeEnd { get; private set; }

    /// <summary>Nothing is queued, and no sender waits.</summary>
    public bool IsDrained
    {
        get
        {
            lock (_gate)
            {
                return Messages.Start == Messages.End && !_admitting && _waiters is not { IsEmpty: false };
            }
        }
    }

    public (long Start, long End) Extent
    {
        get
        {
            lock (_gate)
            {
                return (Messages.Start, Messages.End);
            }
        }
    }

    public bool TrySend(in MessageHeader header, ReadOnlySpan<byte> payload, IReceipt? receipt = null)
    {
        bool signal = false;
        lock (_gate)
        {
            _context.ThrowIfStopping();
            if (_admitting || _waiters is { IsEmpty: false } || !HasRoom(header))
            {
                return false;
            }

            if (payload.Length <= LargestCopyUnderLock)
            {
                Messages.Append(header, payload);
                signal = OnAppended(header, receipt);
            }

            _queued += header.Extent;
        }

        if (payload.Length > LargestCopyUnderLock)
        {
            AppendAdmitted(header, payload, sender: null, receipt);
        }
        else if (signal)
        {
            Signal();
        }

        return true;
    }

    public ValueTask SendAsync(
        in MessageHeader header, ReadOnlyMemory<byte> payload, CancellationToken cancellationToken) =>
        SendAsync(header, payload, receipt: null, cancellationToken);

    public ValueTask SendAsync(
        in MessageHeader header, ReadOnlyMemory<byte> payload, IReceipt? receipt, CancellationToken cancellationToken)
    {
        if (cancellationToken.IsCancellationRequested)
        {
            return ValueTask.FromCanceled(cancellationToken);
        }

        return TrySend(header, payload.Span, receipt)
            ? default
            : new ValueTask(Wait(header, payload, receipt, cancellationToken));
    }

    /// <summary>Lets the loop see what has been added. The next message will post it again.</summary>
    public void Refresh()
    {
        if (Volatile.Read(ref _signalled))
        {
            lock (_gate)
            {
                _signalled = false;
                (VisibleEnd, VisibleLargest, VisibleLargeEnd) = (Messages.End, _largest, _largeEnd);
            }
        }
    }

    /// <summary>Frees the messages that lie wholly below an offset, and returns their number.</summary>
    public int Acknowledge(long offset)
    {
        long boundary = Messages.LastBoundary(offset, out int count);
        if (count > 0)
        {
            lock (_gate)
            {
                _queued -= boundary - Messages.Start;
                Messages.ReleaseUpTo(boundary);
                _largest = boundary == Messages.End ? 0 : _largest;
                AdmitSoon();
            }
        }

        return count;
    }

    /// <summary>Takes out all messages. They count as queued until <see cref="Forget"/>.</summary>
    /// <param name="withSenders">Also take the senders that wait for room.</param>
    /// <param name="plainEnd">The end of the last message ever added that was no request and no reply.</param>
    /// <param name="senders">Those senders in order, or null if none. Enumerate them once, off the loop.</param>
    public MessageBuffer DetachAll(bool withSenders, out long plainEnd, out IEnumerable<WaitingSender>? senders)
    {
        lock (_gate)
        {
            Refresh();
            plainEnd = _plainEnd;
            senders = null;
            if (withSenders && (_beingCopied is not null || _waiters is { IsEmpty: false }))
            {
                _beingCopied?.Divert();
                senders = TakeEach(_beingCopied, _waiters!.TakeAll());
                _beingCopied = null;
            }

            _refused = null;
            return Messages.DetachUpTo(Messages.End);
        }
    }

    /// <summary>
    /// Takes out the first message, which is above the peer's limit. Null if it joined a hand-back that waits.
    /// </summary>
    public MessageBuffer? DetachRefused(in MessageHeader header, int limit)
    {
        lock (_gate)
        {
            long end = Messages.Start + header.Extent;
            if (header.Length > LargestCopyUnderLock)
            {
                _refused = null;
                return Messages.DetachUpTo(end);
            }

            // A buffer of its own would cost a small message a whole segment.
            bool joins = _refused?.Limit == limit;
            MessageBuffer batch = joins ? _refused!.Value.Messages : new MessageBuffer(_context.Buffers);
            byte[] payload = ArrayPool<byte>.Shared.Rent(header.Length);
            Messages.CopyTo(end - header.Length, payload.AsSpan(0, header.Length));
            batch.Append(header, payload.AsSpan(0, header.Length));
            ArrayPool<byte>.Shared.Return(payload);
            Messages.ReleaseUpTo(end);
            _refused = (batch, limit);
            return joins ? null : batch;
        }
    }

    /// <summary>From here on the loop adds nothing to these detached messages.</summary>
    public void BeginHandBack(MessageBuffer messages)
    {
        lock (_gate)
        {
            _refused = _refused?.Messages == messages ? null : _refused;
        }
    }

    public void Forget(int extent)
    {
        lock (_gate)
        {
            _queued -= extent;
            AdmitSoon();
        }
    }

    /// <summary>Copies the waiting senders' messages in, one by one and off the loop.</summary>
    void IThreadPoolWorkItem.Execute()
    {
        WaitingSender? sender = null;
        Exception? error = null;
        while ((sender = FinishAndAdmitNext(sender, error)) is not null)
        {
            try
            {
                error = null;
                AppendAdmitted(sender.Header, sender.Payload.Span, sender, sender.Receipt);
            }
            catch (Exception exception)
            {
                error = exception is ObjectDisposedException ? Errors.Stopped() : exception;
            }
        }
    }

    /// <summary>Tells the loop that there are new messages. Any thread.</summary>
    protected virtual void Signal() => _reader.Post();

    private IEnumerable<WaitingSender> TakeEach(WaitingSender? first, WaiterList<bool> rest)
    {
        for (WaitingSender? sender = first ?? TakeFirst(rest); sender is not null; sender = TakeFirst(rest))
        {
            yield return sender;
        }
    }

    private WaitingSender? TakeFirst(WaiterList<bool> senders)
    {
        lock (_gate)
        {
            var sender = (WaitingSender?)senders.First;
            if (sender is not null)
            {
                senders.Take(sender);
            }

            return sender;
        }
    }

    private WaitingSender? FinishAndAdmitNext(WaitingSender? finished, Exception? error)
    {
        // One hold of the lock, so that the sender's next call does not find the queue still admitting.
        lock (_gate)
        {
            if (error is null || finished!.IsDiverted)
            {
                finished?.ReturnPayload(_context.Platform);
            }
            else
            {
                finished.Fail(_context.Platform, error);
            }

            if (_waiters!.First is WaitingSender next && HasRoom(next.Header))
            {
                _waiters.Take(next);
                _queued += next.Header.Extent;
                return _beingCopied = next;
            }

            _beingCopied = null;
            _admitting = false;
            return null;
        }
    }

    private Task<bool> Wait(
        MessageHeader header, ReadOnlyMemory<byte> payload, IReceipt? receipt, CancellationToken cancellationToken)
    {
        lock (_gate)
        {
            _context.ThrowIfStopping();
            _waiters ??= new WaiterList<bool>(_context.Platform, _gate);

            // When this one is cancelled, a smaller message behind it may fit.
            var sender = new WaitingSender(header, payload, onCancelled: AdmitSoon) { Receipt = receipt };
            Task<bool> task = _waiters.Add(sender, cancellationToken);
            AdmitSoon();
            return task;
        }
    }

    private bool HasRoom(in MessageHeader header) => _queued + header.Extent <= _capacity || _queued == 0;

    private void AdmitSoon()
    {
        if (!_admitting && _waiters?.First is WaitingSender next && HasRoom(next.Header))
        {
            _admitting = true;
            _context.Platform.Offload(this);
        }
    }

    /// <summary>Adds a message that is already counted as queued.</summary>
    private void AppendAdmitted(
        in MessageHeader header, ReadOnlySpan<byte> payload, WaitingSender? sender, IReceipt? receipt)
    {
        bool isAppended = false;
        MessageBuffer? copy = null;
        try
        {
            if (payload.Length > LargestCopyUnderLock)
            {
                copy = new MessageBuffer(_context.Buffers);
                copy.Append(header, payload);
            }

            lock (_gate)
            {
                _context.ThrowIfStopping();
                if (sender is { IsDiverted: true })
                {
                    return;
                }

                if (copy is null)
                {
                    Messages.Append(header, payload);
                }
                else
                {
                    Messages.Splice(copy);
                }

                OnAppended(header, receipt);
                isAppended = true;
                _beingCopied = sender is null ? _beingCopied : null;
            }
        }
        finally
        {
            if (!isAppended)
            {
                copy?.ReleaseUpTo(copy.End);
                Forget(header.Extent);
            }
        }

        Signal();
    }

    /// <summary>Returns whether the loop has yet to be told.</summary>
    private bool OnAppended(in MessageHeader header, IReceipt? receipt)
    {
        receipt?.OnQueued(Messages.End);
        _largest = Math.Max(_largest, header.Length);
        if (header.Length > _context.Settings.MaxUdpMessageSize)
        {
            _largeEnd = Messages.End;
        }

        if (header.Kind == MessageKind.Message)
        {
            _plainEnd = Messages.End;
        }

        bool first = !_signalled;
        _signalled = true;
        return first;
    }
}
