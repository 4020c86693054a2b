using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using Wire.Peers;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Queues;

/// <summary>All that the application has given one peer and not yet had confirmed or handed back.</summary>
/// <param name="node">The sender.</param>
/// <param name="peer">The receiver.</param>
/// <param name="unreportedFailure">What the next flush throws. It outlives a handle that is collected.</param>
internal sealed class Outbox(LocalNode node, Peer peer, StrongBox<WireException?> unreportedFailure)
{
    private const int MaxQueuedUnreliable = 256;

    private readonly Lock _gate = new();
    private readonly SendQueue?[] _queues = new SendQueue?[Streams.Count];
    private Queue<byte[]>? _unreliable;
    private WaiterList<bool>? _flushes;
    private bool _flushAsked;

    /// <summary>By stream; null for one that was never used.</summary>
    public ReadOnlySpan<SendQueue?> Queues => _queues;

    /// <summary>Whether any reliable message is queued, as of <see cref="Refresh"/>.</summary>
    public bool HasMessages { get; private set; }

    public bool HasUnreliable => _unreliable?.Count > 0;

    public bool IsEmpty => !HasMessages && !HasUnreliable;

    public long QueuedBytes => _queues.Sum(queue => queue?.QueuedBytes ?? 0);

    public SendQueue this[int stream] => Volatile.Read(ref _queues[stream]) ?? Open(stream);

    public bool TrySendUnreliable(ReadOnlySpan<byte> payload)
    {
        lock (_gate)
        {
            node.ThrowIfStopping();
            _unreliable ??= new Queue<byte[]>();
            if (_unreliable.Count >= MaxQueuedUnreliable)
            {
                return false;
            }

            _unreliable.Enqueue(payload.ToArray());
        }

        peer.Post();
        return true;
    }

    public bool TryTakeUnreliable(int maxSize, [NotNullWhen(true)] out byte[]? payload)
    {
        lock (_gate)
        {
            payload = _unreliable is { Count: > 0 } && _unreliable.Peek().Length <= maxSize ? _unreliable.Dequeue() : null;
            return payload is not null;
        }
    }

    public Task FlushAsync(CancellationToken cancellationToken)
    {
        if (cancellationToken.IsCancellationRequested)
        {
            return Task.FromCanceled(cancellationToken);
        }

        Task task;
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

            _flushAsked = true;
            task = (_flushes ??= new WaiterList<bool>(node.Platform, _gate)).Add(flush, cancellationToken);
        }

        peer.Post();
        return task;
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
        if (!Volatile.Read(ref _flushAsked))
        {
            return false;
        }

        _flushAsked = false;
        return true;
    }

    /// <summary>Hands everything back. <paramref name="sentUpTo"/> says, by stream, how far bytes have ever left.</summary>
    public void HandBackAll(WireException error, ReadOnlySpan<long> sentUpTo)
    {
        lock (_gate)
        {
            CompleteFlushes();
            for (int stream = 0; stream < Streams.Count; stream++)
            {
                HandBack(stream, long.MaxValue, sentUpTo[stream], error);
            }

            _flushes?.FailAll(error);
            _unreliable = null;
            HasMessages = false;
        }
    }

    /// <summary>Hands back the first message of a stream alone. It has never been sent.</summary>
    public void HandBackFirst(int stream, long end, WireException error)
    {
        lock (_gate)
        {
            CompleteFlushes();
            if (HandBack(stream, end, sentUpTo: 0, error))
            {
                _flushes?.FailAll(error);
            }
        }
    }

    /// <summary>Returns whether the application hears of it through <see cref="WireNode.Undelivered"/>.</summary>
    private bool HandBack(int stream, long boundary, long sentUpTo, WireException error)
    {
        if (_queues[stream] is not { } queue)
        {
            return false;
        }

        MessageBuffer messages = queue.Detach(boundary, out long plainEnd);
        bool hasPlain = plainEnd > messages.Start && (boundary == long.MaxValue || messages.HeaderAt(messages.Start).Kind == MessageKind.Message);

        // A flush that waits for these messages reports them. Otherwise the next one must.
        if (hasPlain && !(_flushes?.Last is Flush last && last.Ends[stream] >= Math.Min(plainEnd, messages.End)))
        {
            unreportedFailure.Value ??= error;
        }

        if (messages.End > messages.Start)
        {
            node.Events.HandBack(peer.Handle, stream, queue, messages, sentUpTo, error);
        }

        return hasPlain;
    }

    private SendQueue Open(int stream)
    {
        lock (_gate)
        {
            if (_queues[stream] is null)
            {
                Volatile.Write(ref _queues[stream], new SendQueue(node, peer));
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
        for (int stream = 0; stream < Streams.Count; stream++)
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
