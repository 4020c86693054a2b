using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;
using Wire.Streams.Channels;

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

    // The lanes' and the replies', and then one for each service. It is replaced when it grows.
    private volatile SendQueue?[] _queues = new SendQueue?[StreamLayout.Count];
    private volatile ServiceQueues? _services;
    private StreamOpener? _streams;
    private Queue<byte[]>? _unreliable;
    private WaiterList<bool>? _flushes;
    private RequestTable? _requests;
    private bool _isFlushRequested;
    private volatile bool _isFailing;

    /// <inheritdoc cref="IOutboxOwner.Address"/>
    public NodeAddress Address => owner.Address;

    /// <summary>Null until the first request.</summary>
    public RequestTable? Requests => _requests;

    public bool HasRequests => _requests is { IsEmpty: false };

    /// <summary>By stream; null for one that was never used.</summary>
    public ReadOnlySpan<SendQueue?> Queues => new(_queues, 0, StreamLayout.Count);

    /// <summary>Null until the first service is named.</summary>
    public ServiceQueues? Services => _services;

    /// <summary>Null until either side first opens a stream.</summary>
    public StreamOpener? Streams => _streams;

    /// <summary>The channels of the association that sends from this outbox, if it has any.</summary>
    public ChannelRotation? Channels { get; set; }

    public bool WantsChannels => _services is { Busy.Count: > 0 } || _streams is { HasWaiting: true };

    /// <summary>Whether any reliable message is queued, as of <see cref="Refresh"/>.</summary>
    public bool HasMessages { get; private set; }

    public bool HasUnreliable => _unreliable?.Count > 0;

    public bool IsEmpty => !HasMessages && !HasUnreliable && !HasChannelWork;

    /// <summary>Empty now, with no sender waiting. Unlike <see cref="IsEmpty"/>, it takes the queues' locks.</summary>
    public bool IsDrained =>
        !HasUnreliable && !HasChannelWork && _streams is not { Mailbox.IsEmpty: false }
        && Array.TrueForAll(_queues, queue => queue?.IsDrained != false);

    public long QueuedBytes => _queues.Sum(queue => queue?.QueuedBytes ?? 0) + (_streams?.Mailbox.QueuedBytes ?? 0);

    private bool HasChannelWork => Channels is { HasWork: true } || _streams is { HasWaiting: true };

    public SendQueue this[int stream] => Volatile.Read(ref _queues[stream]) ?? Open(stream);

    /// <exception cref="InvalidOperationException">It would be one name too many.</exception>
    public ServiceQueue QueueFor(string service)
    {
        lock (_gate)
        {
            ServiceQueues services = _services ??= new ServiceQueues();
            if (!services.ByName.TryGetValue(service, out ServiceQueue? queue))
            {
                if (services.ByName.Count == ChannelLimits.Services)
                {
                    throw new InvalidOperationException(
                        $"One handle can name at most {ChannelLimits.Services} services. " +
                        "Put what varies in the payload, and not in the name.");
                }

                queue = new ServiceQueue(context, task, services, service, _queues.Length);
                services.ByName.Add(service, queue);
                _queues = [.. _queues, queue];
            }

            return queue;
        }
    }

    /// <summary>The service that a place among the queues is for, or null for a lane. Any thread.</summary>
    public string? ServiceAt(int place) => (_queues[place] as ServiceQueue)?.Name;

    public StreamOpener EnsureStreams() =>
        _streams ?? Interlocked.CompareExchange(ref _streams, new(context, owner, task), null) ?? _streams;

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
        if (_services is { } services)
        {
            services.Refresh();
            hasMessages = services.Busy.Count > 0;
        }

        _streams?.Mailbox.Deliver();
        foreach (SendQueue? queue in Queues)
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

    /// <summary>
    /// Fails the overdue requests, tells the peer of those that are given up, and returns the next deadline.
    /// </summary>
    public long RunRequests(long now)
    {
        long deadline = HasRequests ? _requests!.Expire(now) : Time.Never;
        if (_requests?.Cancellations is { IsEmpty: false } cancellations)
        {
            cancellations.Send(this[StreamLayout.Replies]);
        }

        return deadline;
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
    /// <param name="sentUpTo">For each queue's place, how far bytes may have arrived.</param>
    /// <param name="withSenders">Senders that wait for room are freed, and their messages handed back too.</param>
    /// <param name="announce">Runs before any failure is reported.</param>
    /// <param name="failOthers">Runs last.</param>
    public void HandBackAll(
        WireException error,
        Func<int, long> sentUpTo,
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
                for (int stream = 0; stream < _queues.Length; stream++)
                {
                    DetachStream(stream, sentUpTo(stream), withSenders, error, batches);
                }

                _services?.Refresh();
                _unreliable = null;
                HasMessages = false;
                announce?.Invoke();
                batches.ForEach(owner.HandBack);
                _flushes?.FailAll(error);
                _requests?.FailAll(error);
                if (withSenders || context.HasStopped)
                {
                    _streams?.FailAll(error);
                }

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
        if (header.Kind != MessageKind.Message && stream != StreamLayout.Replies)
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

    /// <summary>Fails all that is queued for a service, none of which has arrived.</summary>
    public void HandBackService(ServiceQueue queue, WireException error)
    {
        lock (_gate)
        {
            CompleteFlushes();
            MessageBuffer messages = queue.DetachAll(withSenders: false, out long plainEnd, out _);
            bool hasPlain = plainEnd > messages.Start;
            if (hasPlain)
            {
                ReportToFlush(queue.Place, plainEnd, error);
                _flushes?.FailAll(error);
            }

            _requests?.FailAllIn(messages, error);
            owner.HandBack(HandBack.Queued(queue.Place, queue, messages, sentUpTo: 0, _ => error));
        }

        task.Schedule();
    }

    /// <inheritdoc cref="OutgoingStreams.RefuseChannels"/>
    public void RefuseChannels()
    {
        WireException error = Errors.Unsupported(owner.Address);
        _services?.Busy.ForEach(queue => HandBackService(queue, error));
        _streams?.FailAll(error);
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
            if (_flushes?.Last is not Flush last || last.Ends.ElementAtOrDefault(stream) < failedEnd)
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
        for (int stream = 0; stream < flush.Ends.Length; stream++)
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
