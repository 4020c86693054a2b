using Wire.Protocol;

namespace Wire.Streams;

/// <summary>
/// The service requests that their callers have given up, until the peer is told. A notice travels among the replies
/// and could overtake its request, so it waits until the request has been acknowledged.
/// </summary>
internal sealed class Cancellations
{
    /// <summary>Beyond this, handlers are left to finish.</summary>
    private const int MaxWaiting = 64 * 1024;

    private readonly Lock _gate = new();

    // The requests' ids, by where they end in their queue.
    private readonly Dictionary<SendQueue, PriorityQueue<long, long>> _waiting = [];
    private volatile int _count;

    public bool IsEmpty => _count == 0;

    /// <summary>Any thread.</summary>
    public void Add(SendQueue queue, long requestId, long end)
    {
        lock (_gate)
        {
            if (_count < MaxWaiting)
            {
                if (!_waiting.TryGetValue(queue, out PriorityQueue<long, long>? requests))
                {
                    _waiting.Add(queue, requests = new());
                }

                requests.Enqueue(requestId, end);
                _count++;
            }
        }
    }

    /// <summary>Queues the notices that are due, as far as there is room.</summary>
    public void Send(SendQueue replies)
    {
        // The lock is never held around a queue's, since a queue calls Add under its own.
        while (TryTakeDue() is var (queue, requestId))
        {
            try
            {
                if (!replies.TrySend(new(MessageKind.Reserved, 1, requestId), [(byte)NoticeKind.Cancelled]))
                {
                    Add(queue, requestId, end: 0);
                    return;
                }
            }
            catch (ObjectDisposedException)
            {
                // The node is stopping, and its Close frame cancels them all.
                Clear();
            }
        }
    }

    public void Clear()
    {
        lock (_gate)
        {
            _waiting.Clear();
            _count = 0;
        }
    }

    private (SendQueue Queue, long RequestId)? TryTakeDue()
    {
        lock (_gate)
        {
            foreach ((SendQueue queue, PriorityQueue<long, long> requests) in _waiting)
            {
                if (requests.TryPeek(out long requestId, out long end) && end <= queue.Messages.Start)
                {
                    requests.Dequeue();
                    _count--;
                    if (requests.Count == 0)
                    {
                        _waiting.Remove(queue);
                    }

                    return (queue, requestId);
                }
            }

            return null;
        }
    }
}
