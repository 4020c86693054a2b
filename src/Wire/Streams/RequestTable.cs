using Wire.Diagnostics;
using Wire.Platform;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Streams;

/// <summary>
/// The requests to one peer that wait for their replies. All have the same timeout, so the oldest expires first.
/// </summary>
internal sealed class RequestTable
{
    private const int LargestIdleCapacity = 1_024;

    private readonly Lock _gate = new();
    private readonly Dictionary<long, Request> _byId = [];
    private readonly WaiterList<ReadOnlyMemory<byte>> _byAge;
    private readonly NodeContext _context;
    private readonly IOutboxOwner _owner;
    private readonly LoopTask _task;
    private volatile Cancellations? _cancellations;
    private long _nextId;

    public RequestTable(NodeContext context, IOutboxOwner owner, LoopTask task)
    {
        (_context, _owner, _task) = (context, owner, task);
        _byAge = new WaiterList<ReadOnlyMemory<byte>>(context.Platform, _gate);

        // A random start keeps a reply that was meant for an earlier run of this node from matching.
        _nextId = context.Platform.NextId();
    }

    public bool IsEmpty => _byAge.IsEmpty;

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

        Request request;
        ServiceRequest? receipt = null;
        lock (_gate)
        {
            _context.ThrowIfStopping();
            if (queue is ServiceQueue)
            {
                request = receipt = new ServiceRequest(this, _nextId++, queue, _cancellations ??= new());
            }
            else
            {
                request = new Request(this, _nextId++);
            }

            _byId.Add(request.Id, request);
            _byAge.Add(request, cancellationToken);
        }

        var header = new MessageHeader(kind, payload.Length, request.Id);
        try
        {
            if (queue.TrySend(header, payload.Span, receipt))
            {
                return new ValueTask<ReadOnlyMemory<byte>>(request.Task);
            }
        }
        catch (Exception exception)
        {
            Fail(request.Id, exception);
        }

        _task.Post();
        return SendWhenThereIsRoomAsync(request, queue, header, payload);
    }

    /// <summary>A reply that nobody waits for is dropped.</summary>
    public void Complete(long id, ReadOnlyMemory<byte> reply)
    {
        lock (_gate)
        {
            if (Remove(id) is { } request)
            {
                _byAge.Succeed(request, reply);
            }
        }
    }

    public void Fail(long id, Exception error)
    {
        lock (_gate)
        {
            if (Remove(id) is { } request)
            {
                _byAge.Fail(request, error);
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
            _byId.Clear();
            _byId.TrimExcess();
            _byAge.FailAll(error);
        }
    }

    /// <summary>Starts the clock of new requests, fails the overdue, and returns the next deadline.</summary>
    public long Expire(long now)
    {
        lock (_gate)
        {
            long timeout = _context.Settings.RequestTimeout;
            var node = _byAge.Last?.Node;
            while (node?.Value is Request { Deadline: Time.Never } fresh)
            {
                fresh.Deadline = now + timeout;
                node = node.Previous;
            }

            while (_byAge.First is Request oldest && oldest.Deadline <= now)
            {
                Fail(oldest.Id, Errors.RequestTimedOut(_owner.Address, timeout));
                oldest.OnGivenUp();
            }

            return (_byAge.First as Request)?.Deadline ?? Time.Never;
        }
    }

    private Request? Remove(long id)
    {
        if (_byId.Remove(id, out Request? request) && _byId.Count == 0 && _byId.EnsureCapacity(0) > LargestIdleCapacity)
        {
            _byId.TrimExcess();
        }

        return request;
    }

    private async ValueTask<ReadOnlyMemory<byte>> SendWhenThereIsRoomAsync(
        Request request, SendQueue queue, MessageHeader header, ReadOnlyMemory<byte> payload)
    {
        // Whatever ends the request also withdraws it from the queue. Only then may the payload be reused.
        using var ended = new CancellationTokenSource();
        Task sent = SendAsync(ended.Token);
        try
        {
            return await request.Task.ConfigureAwait(false);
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
                await queue.SendAsync(header, payload, request as IReceipt, token).ConfigureAwait(false);
            }
            catch (Exception exception)
            {
                Fail(request.Id, exception);
            }
        }
    }

    private class Request(RequestTable table, long id) : Waiter<ReadOnlyMemory<byte>>
    {
        public long Id { get; } = id;

        public long Deadline { get; set; } = Time.Never;

        public override void OnCancelled()
        {
            table.Remove(Id);
            OnGivenUp();
            table._task.Post();
        }

        /// <summary>It was cancelled, or has timed out.</summary>
        public virtual void OnGivenUp()
        {
        }
    }

    /// <summary>Its handler is told once it has been both queued and given up, in either order.</summary>
    private sealed class ServiceRequest(RequestTable table, long id, SendQueue queue, Cancellations cancellations)
        : Request(table, id), IReceipt
    {
        private long _end;
        private int _steps;

        public void OnQueued(long end)
        {
            _end = end;
            Step();
        }

        public override void OnGivenUp() => Step();

        private void Step()
        {
            if (Interlocked.Increment(ref _steps) == 2)
            {
                cancellations.Add(queue, Id, _end);
            }
        }
    }
}
