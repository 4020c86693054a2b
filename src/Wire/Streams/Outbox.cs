using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using Wire.Diagnostics;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Streams;

internal interface IOutboxOwner
{
    /// <summary>The receiver, for the text of errors.</summary>
    NodeAddress Address { get; }

    /// <summary>Takes failed messages, which must be enumerated once and off the loop.</summary>
    void HandBack(IEnumerable<UndeliveredMessage> messages);
}

/// <summary>All that the application has given one peer and not yet had acknowledged or handed back.</summary>
/// <param name="context">The sending node's.</param>
/// <param name="owner">Takes what fails.</param>
/// <param name="task">Woken when there is something new to send.</param>
/// <param name="unreportedFailure">What the next flush throws. It outlives a handle that is collected.</param>
internal sealed class Outbox(
    NodeContext context, IOutboxOwner owner, LoopTask task, StrongBox<WireException?> unreportedFailure)
{
    private const int MaxQueuedUnreliable = 256;

    private readonly Lock _gate = new();
    private readonly SendQueue?[] _queues = new SendQueue?[StreamLayout.Count];
    private Queue<byte[]>? _unreliable;
    private WaiterList<bool>? _flushes;
    private RequestTable? _requests;
    private bool _isFlushRequested;
    private volatile bool _isFailing;

    /// <summary>Null until the first request.</summary>
    public RequestTable? Requests => _requests;

    public bool HasRequests => _requests is { IsEmpty: false };

    /// <summary>By stream; null for one that was never used.</summary>
    public ReadOnlySpan<SendQueue?> Queues => _queues;

    /// <summary>Whether any reliable message is queued, as of <see cref="Refresh"/>.</summary>
    public bool HasMessages { get; private set; }

    public bool HasUnreliable => _unreliable?.Count > 0;

    public bool IsEmpty => !HasMessages && !HasUnreliable;

    /// <summary>Empty now, with no sender waiting. Unlike <see cref="IsEmpty"/>, it takes the queues' locks.</summary>
    public bool IsDrained => !HasUnreliable && Array.TrueForAll(_queues, queue => queue?.IsDrained != false);

    public long QueuedBytes => _queues.Sum(queue => queue?.QueuedBytes ?? 0);

    public SendQueue this[int stream] => Volatile.Read(ref _queues[stream]) ?? Open(stream);

    public RequestTable EnsureRequests()
    {
        WaitWhileFailing();
        return _requests ?? Interlocked.CompareExchange(ref _requests, new(context, owner, task), null) ?? _requests;
    }

    public bool TrySendUnreliable(ReadOnlySpan<byte> payload)
    {
        lock (_gate)
        {
            context.ThrowIfStopping();
            _unreliable ??= new Queue<byte[]>();
            if (_unreliable.Count >= MaxQueuedUnreliable)
            {
                return false;
            }

            _unreliable.Enqueue(payload.ToArray());
        }

        task.Post();
        return true;
    }

    public bool TryTakeUnreliable(int maxSize, [NotNullWhen(true)] out byte[]? payload)
    {
        lock (_gate)
        {
            payload = _unreliable is { Count: > 0 } && _unreliable.Peek().Length <= maxSize
                ? _unreliable.Dequeue()
                : null;
            return payload is not null;
        }
    }

    public Task FlushAsync(CancellationToken cancellationToken)
    {
        if (cancellationToken.IsCancellationRequested)
        {
            return Task.FromCanceled(cancellationToken);
        }

        Task flushed;
        lock (_gate)
        {
            if (unreportedFailure.Value is { } failure)
            {
                unreportedFailure.Value = null;
                return Task.FromException(failure.Copy());
            }

            var flush = new Flush(Array.ConvertAll(_queues, queue => queue?.Extent.End ?? 0));
            if (IsAcknowledged(flush))
            {
                return Task.CompletedTask;
            }

            _isFlushRequested = true;
            flushed = (_flushes ??= new WaiterList<bool>(context.Platform, _gate)).Add(flush, cancellationToken);
        }

        task.Post();
        return flushed;
    }

    /// <summary>Brings the loop's view up to date, and completes the flushes that are done.</summary>
    public void Refresh()
    {
        bool hasMessages = false;
        foreach (SendQueue? queue in _queues)
        {
            queue?.Refresh();
            hasMessages |= queue is not null && queue.VisibleEnd > queue.Messages.Start;
        }

        HasMessages = hasMessages;
        if (_flushes is { IsEmpty: false })
        {
            CompleteFlushes();
        }
    }

    /// <summary>True once for each batch of flushes.</summary>
    public bool TakeFlushRequest()
    {
        if (!Volatile.Read(ref _isFlushRequested))
        {
            return false;
        }

        _isFlushRequested = false;
        return true;
    }

    /// <summary>
    /// Hands every message back, and fails every request. The application hears of one step while others are still to
    /// come, and what it asks for in response must be tried afresh. So the queues are emptied before it hears anything,
    /// and its other calls <see cref="WaitWhileFailing"/>.
    /// </summary>
    /// <param name="error">The cause.</param>
    /// <param name="sentUpTo">By stream, how far bytes may have arrived.</param>
    /// <param name="withSenders">Senders that wait for room are freed, and their messages handed back too.</param>
    /// <param name="announce">Runs before any failure is reported.</param>
    /// <param name="failOthers">Runs last.</param>
    public void HandBackAll(
        WireException error,
        ReadOnlySpan<long> sentUpTo,
        bool withSenders,
        Action? announce = null,
        Action? failOthers = null)
    {
        lock (_gate)
        {
            _isFailing = true;
            try
            {
                CompleteFlushes();
                List<IEnumerable<UndeliveredMessage>> batches = [];
                for (int stream = 0; stream < StreamLayout.Count; stream++)
                {
                    DetachStream(stream, sentUpTo[stream], withSenders, error, batches);
                }

                _unreliable = null;
                HasMessages = false;
                announce?.Invoke();
                batches.ForEach(owner.HandBack);
                _flushes?.FailAll(error);
                _requests?.FailAll(error);
                failOthers?.Invoke();
            }
            finally
            {
                _isFailing = false;
            }
        }
    }

    /// <summary>Any thread, with no other lock held. Returns once <see cref="HandBackAll"/> is over.</summary>
    public void WaitWhileFailing()
    {
        if (_isFailing)
        {
            lock (_gate)
            {
                // Getting the lock is the wait.
            }
        }
    }

    /// <summary>Hands back only a stream's first message, which is above the peer's limit and was never sent.</summary>
    public void HandBackOversized(int stream, in MessageHeader header, int limit)
    {
        WireException ErrorFor(int length) => Errors.TooLargeForPeer(owner.Address, length, limit);
        WireException error = ErrorFor(header.Length);
        if (header.Kind == MessageKind.Request)
        {
            _requests!.Fail(header.RequestId, error.Copy());
        }

        lock (_gate)
        {
            CompleteFlushes();
            SendQueue queue = _queues[stream]!;
            if (queue.DetachRefused(header, limit) is { } messages)
            {
                owner.HandBack(HandBack.Queued(stream, queue, messages, sentUpTo: 0, ErrorFor));
            }

            if (header.Kind == MessageKind.Message)
            {
                ReportToFlush(stream, queue.Messages.Start, error);
                _flushes?.FailAll(error);
            }
        }

        task.Schedule();
    }

    private void DetachStream(
        int stream, long sentUpTo, bool withSenders, WireException error, List<IEnumerable<UndeliveredMessage>> batches)
    {
        if (_queues[stream] is not { } queue)
        {
            return;
        }

        MessageBuffer messages =
            queue.DetachAll(withSenders, out long plainEnd, out IEnumerable<WaitingSender>? senders);
        if (plainEnd > messages.Start)
        {
            ReportToFlush(stream, plainEnd, error);
        }

        if (messages.End > messages.Start)
        {
            batches.Add(HandBack.Queued(stream, queue, messages, sentUpTo, _ => error));
        }

        if (senders is not null)
        {
            void OnAccepted() => ReportToFlush(stream, long.MaxValue, error);
            batches.Add(HandBack.Waiting(stream, senders, error, context.Platform, OnAccepted));
        }
    }

    /// <summary>A flush that waits for the failed messages reports them. Otherwise the next one must.</summary>
    private void ReportToFlush(int stream, long failedEnd, WireException error)
    {
        lock (_gate)
        {
            if (_flushes?.Last is not Flush last || last.Ends[stream] < failedEnd)
            {
                unreportedFailure.Value ??= error;
            }
        }
    }

    private SendQueue Open(int stream)
    {
        lock (_gate)
        {
            if (_queues[stream] is null)
            {
                Volatile.Write(ref _queues[stream], new SendQueue(context, task));
            }

            return _queues[stream]!;
        }
    }

    private void CompleteFlushes()
    {
        lock (_gate)
        {
            while (_flushes?.First is Flush flush && IsAcknowledged(flush))
            {
                _flushes.Succeed(flush, true);
            }
        }
    }

    private bool IsAcknowledged(Flush flush)
    {
        for (int stream = 0; stream < StreamLayout.Count; stream++)
        {
            if (_queues[stream]?.Extent.Start < flush.Ends[stream])
            {
                return false;
            }
        }

        return true;
    }

    private sealed class Flush(long[] ends) : Waiter<bool>
    {
        public long[] Ends { get; } = ends;
    }
}
