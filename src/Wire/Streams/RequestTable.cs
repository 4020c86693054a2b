using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Wire.Diagnostics;
using Wire.Platform;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Streams;

/// <summary>
/// The requests to one peer that wait for their replies. Ids rise by one, and all have the same timeout, so the lowest
/// expires first. Whoever removes a request decides its outcome. Each is a task that the application holds, which
/// bounds the table.
/// </summary>
internal sealed class RequestTable
{
    private const int LargestIdleCapacity = 1_024;

    private readonly Lock _gate = new();
    private readonly Dictionary<long, Entry> _byId = [];
    private readonly NodeContext _context;
    private readonly IOutboxOwner _owner;
    private readonly LoopTask _task;
    private Action<object?, CancellationToken>? _cancel;
    private volatile Cancellations? _cancellations;
    private volatile bool _isEmpty = true;
    private long _nextId;

    // No request has a lower id than the first. Those from the second on have no deadline yet.
    private long _lowestId;
    private long _untimedFrom;

    // No request expires before this.
    private long _checkAt = Time.Never;

    public RequestTable(NodeContext context, IOutboxOwner owner, LoopTask task)
    {
        (_context, _owner, _task) = (context, owner, task);

        // A random start keeps a reply that was meant for an earlier run of this node from matching.
        _nextId = _lowestId = _untimedFrom = context.Platform.NextId();
    }

    /// <summary>The loop is posted to after every addition.</summary>
    public bool IsEmpty => _isEmpty;

    /// <summary>Null until the first request to a service.</summary>
    public Cancellations? Cancellations => _cancellations;

    public ValueTask<ReadOnlyMemory<byte>> RequestAsync(
        SendQueue queue, ReadOnlyMemory<byte> payload, CancellationToken cancellationToken) =>
        RequestAsync(queue, MessageKind.Request, payload, cancellationToken);

    public ValueTask<ReadOnlyMemory<byte>> RequestAsync(
        SendQueue queue, MessageKind kind, ReadOnlyMemory<byte> payload, CancellationToken cancellationToken)
    {
        if (cancellationToken.IsCancellationRequested)
        {
            return ValueTask.FromCanceled<ReadOnlyMemory<byte>>(cancellationToken);
        }

        PendingReply reply;
        lock (_gate)
        {
            _context.ThrowIfStopping();
            reply = queue is ServiceQueue
                ? PendingServiceReply.Rent(queue, _cancellations ??= new())
                : new PendingReply();
            Add(reply, cancellationToken);
        }

        var header = new MessageHeader(kind, payload.Length, reply.Id);
        try
        {
            if (queue.TrySend(header, payload.Span, reply as PendingServiceReply))
            {
                return reply.Outcome;
            }
        }
        catch (Exception exception)
        {
            Fail(reply.Id, exception);
        }

        _task.Post();
        return SendWhenThereIsRoomAsync(reply, queue, header, payload);
    }

    /// <summary>A reply that nobody waits for is dropped.</summary>
    public void Complete(long id, byte[] payload)
    {
        lock (_gate)
        {
            if (Remove(id) is { } reply)
            {
                reply.SetResult(payload);
                _context.Platform.Offload(reply);
            }
        }
    }

    public void Fail(long id, Exception error)
    {
        lock (_gate)
        {
            if (Remove(id) is { } reply)
            {
                reply.SetException(error);
                _context.Platform.Offload(reply);
            }
        }
    }

    /// <summary>Fails the requests among these messages.</summary>
    public void FailAllIn(MessageBuffer messages, WireException error)
    {
        for (long offset = messages.Start; offset < messages.End && !IsEmpty;)
        {
            MessageHeader header = messages.HeaderAt(offset);
            offset += header.Extent;
            if (header.Kind != MessageKind.Message)
            {
                Fail(header.RequestId, error.Copy());
            }
        }
    }

    public void FailAll(WireException error)
    {
        lock (_gate)
        {
            _cancellations?.Clear();
            foreach (long id in _byId.Keys.Order())
            {
                Fail(id, error.Copy());
            }

            _byId.TrimExcess();
        }
    }

    /// <summary>Starts the clock of new requests, fails the overdue, and returns the next deadline.</summary>
    public long Expire(long now)
    {
        lock (_gate)
        {
            long timeout = _context.Settings.RequestTimeout;
            for (; _untimedFrom != _nextId; _untimedFrom++)
            {
                ref Entry entry = ref CollectionsMarshal.GetValueRefOrNullRef(_byId, _untimedFrom);
                if (!Unsafe.IsNullRef(ref entry))
                {
                    entry.Deadline = now + timeout;
                    _checkAt = Math.Min(_checkAt, entry.Deadline);
                }
            }

            while (_checkAt <= now)
            {
                Entry oldest = FindOldest();
                _checkAt = oldest.Deadline;
                if (oldest.Deadline <= now)
                {
                    Fail(_lowestId, Errors.RequestTimedOut(_owner.Address, timeout));
                    oldest.Reply.OnGivenUp();
                }
            }

            return _checkAt;
        }
    }

    private void Add(PendingReply reply, CancellationToken cancellationToken)
    {
        long id = reply.Id = _nextId++;
        reply.IsSimulated = _context.Platform.IsSimulated;
        _byId.Add(id, new Entry { Reply = reply });
        _isEmpty = false;
        if (cancellationToken.CanBeCanceled)
        {
            // A token that is cancelled by now removes the entry at once.
            CancellationTokenRegistration registration = cancellationToken.UnsafeRegister(_cancel ??= Cancel, reply);
            if (_byId.ContainsKey(id))
            {
                _byId[id] = new Entry { Reply = reply, Registration = registration };
            }
        }
    }

    private PendingReply? Remove(long id)
    {
        if (!_byId.Remove(id, out Entry entry))
        {
            return null;
        }

        if (entry.Registration != default && !entry.Registration.Unregister())
        {
            // The token's callback is on its way, and must not meet another request.
            (entry.Reply as PendingServiceReply)?.IsReusable = false;
        }

        if (_byId.Count == 0)
        {
            _isEmpty = true;
            _lowestId = _untimedFrom = _nextId;
            _checkAt = Time.Never;
            if (_byId.EnsureCapacity(0) > LargestIdleCapacity)
            {
                _byId.TrimExcess();
            }
        }

        return entry.Reply;
    }

    /// <summary>There must be one. A long row of answered ids is passed by a look at all that are left.</summary>
    private Entry FindOldest()
    {
        for (int tries = _byId.EnsureCapacity(0); tries > 0; tries--, _lowestId++)
        {
            if (_byId.TryGetValue(_lowestId, out Entry oldest))
            {
                return oldest;
            }
        }

        return _byId[_lowestId = _byId.Keys.Min()];
    }

    private void Cancel(object? state, CancellationToken token)
    {
        var reply = (PendingReply)state!;
        lock (_gate)
        {
            if (_byId.ContainsKey(reply.Id))
            {
                Fail(reply.Id, new TaskCanceledException(message: null, innerException: null, token));
                reply.OnGivenUp();
                _task.Post();
            }
        }
    }

    private async ValueTask<ReadOnlyMemory<byte>> SendWhenThereIsRoomAsync(
        PendingReply reply, SendQueue queue, MessageHeader header, ReadOnlyMemory<byte> payload)
    {
        var receipt = reply as PendingServiceReply;
        receipt?.IsReusable = false;

        // Whatever ends the request also withdraws it from the queue. Only then may the payload be reused.
        using var ended = new CancellationTokenSource();
        Task sent = SendAsync(ended.Token);
        try
        {
            return await reply.Outcome.ConfigureAwait(false);
        }
        finally
        {
            ended.Cancel();
            await sent.ConfigureAwait(false);
        }

        async Task SendAsync(CancellationToken token)
        {
            try
            {
                await queue.SendAsync(header, payload, receipt, token).ConfigureAwait(false);
            }
            catch (Exception exception)
            {
                Fail(reply.Id, exception);
            }
        }
    }

    private struct Entry
    {
        public PendingReply Reply;
        public CancellationTokenRegistration Registration;
        public long Deadline;
    }
}
