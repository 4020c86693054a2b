using Wire.Selector;
using Wire.Streams.Channels;

namespace Wire.Node.Services;

/// <summary>A listener's backlog. Each peer's channels bound its share of it. Any thread.</summary>
internal sealed class AcceptQueue
{
    private readonly Lock _gate = new();
    private readonly LinkedList<WireStream> _backlog = new();
    private readonly WaiterList<WireStream?> _acceptors;
    private bool _hasEnded;

    public AcceptQueue(NodeContext context) => _acceptors = new WaiterList<WireStream?>(context.Platform, _gate);

    /// <summary>For the loop, while it runs the stream's channel. Null if the listener takes no more.</summary>
    public IBacklogEntry? Offer(WireStream stream)
    {
        var entry = new Entry(this, new LinkedListNode<WireStream>(stream));
        lock (_gate)
        {
            if (_hasEnded)
            {
                return null;
            }

            if (_acceptors.First is { } acceptor)
            {
                stream.State.Accept();
                _acceptors.Succeed(acceptor, stream);
            }
            else
            {
                _backlog.AddLast(entry.Node);
            }
        }

        return entry;
    }

    /// <summary>The next stream, or null when there will be no more.</summary>
    public ValueTask<WireStream?> AcceptAsync(CancellationToken cancellationToken)
    {
        if (cancellationToken.IsCancellationRequested)
        {
            return ValueTask.FromCanceled<WireStream?>(cancellationToken);
        }

        WireStream stream;
        lock (_gate)
        {
            if (_backlog.First is not { } first)
            {
                return _hasEnded ? default : new(_acceptors.Add(new Waiter<WireStream?>(), cancellationToken));
            }

            _backlog.Remove(first);
            stream = first.Value;
            stream.State.Accept();
        }

        stream.State.Signal();
        return new(stream);
    }

    /// <summary>Takes no more. What is in the backlog can still be accepted.</summary>
    public void End()
    {
        lock (_gate)
        {
            _hasEnded = true;
            _acceptors.SucceedAll(null);
        }
    }

    /// <summary>Takes no more, and refuses what is in the backlog.</summary>
    public void Close()
    {
        End();
        while (TryRefuseFirst())
        {
        }
    }

    private bool TryRefuseFirst()
    {
        lock (_gate)
        {
            if (_backlog.First is not { } first)
            {
                return false;
            }

            _backlog.Remove(first);
            first.Value.State.Refuse();
            return true;
        }
    }

    private sealed class Entry(AcceptQueue queue, LinkedListNode<WireStream> node) : IBacklogEntry
    {
        public LinkedListNode<WireStream> Node => node;

        public bool TryWithdraw()
        {
            lock (queue._gate)
            {
                LinkedList<WireStream>? backlog = node.List;
                backlog?.Remove(node);
                return backlog is not null;
            }
        }
    }
}
