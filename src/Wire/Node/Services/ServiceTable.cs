using System.Collections.Concurrent;
using Wire.Selector;

namespace Wire.Node.Services;

/// <summary>A node's servers and listeners. One name has one of either. Any thread.</summary>
internal sealed class ServiceTable(NodeContext context)
{
    private readonly Lock _gate = new();
    private readonly ConcurrentDictionary<string, object> _byName = new(concurrencyLevel: 1, capacity: 0);
    private volatile bool _isRefusing;
    private long _finished;
    private long _unhandledMessages;

    public NodeContext Context => context;

    /// <summary>The node takes no more messages or streams, except from itself.</summary>
    public bool IsRefusing => _isRefusing;

    /// <summary>The messages and requests that have been taken for a handler. For the loop alone.</summary>
    public long Taken { get; private set; }

    /// <summary>Those of them that are done with.</summary>
    public long Finished => Volatile.Read(ref _finished);

    /// <summary>
    /// The one-way messages among those that are not. Unlike a request's, their loss would go unseen.
    /// </summary>
    public long UnhandledMessages => Volatile.Read(ref _unhandledMessages);

    public void OnTaken(bool isRequest)
    {
        Taken++;
        if (!isRequest)
        {
            Interlocked.Increment(ref _unhandledMessages);
        }
    }

    public void OnFinished(bool isRequest)
    {
        if (!isRequest)
        {
            Interlocked.Decrement(ref _unhandledMessages);
        }

        Interlocked.Increment(ref _finished);
    }

    public void Refuse() => _isRefusing = true;

    public T Add<T>(string name, T entry)
        where T : class
    {
        lock (_gate)
        {
            context.ThrowIfStopping();
            return _byName.TryAdd(name, entry) ? entry : throw new InvalidOperationException(
                $"This node already has a server or a listener named '{name}'. Dispose that one, or use another name.");
        }
    }

    public void Remove(string name, object entry) => _byName.TryRemove(KeyValuePair.Create(name, entry));

    /// <summary>Null if there is none of that kind, or none for this caller.</summary>
    public T? Find<T>(string name, WireNodeHandle caller)
        where T : class => Takes(caller) ? _byName.GetValueOrDefault(name) as T : null;

    public bool Takes(WireNodeHandle caller) => !_isRefusing || caller.Peer.IsSelf;

    /// <summary>The node has stopped, so no stream will come.</summary>
    public void End()
    {
        lock (_gate)
        {
            // In a fixed order, so that a simulation repeats.
            foreach ((_, object entry) in _byName.OrderBy(entry => entry.Key, StringComparer.Ordinal))
            {
                (entry as AcceptQueue)?.End();
            }
        }
    }
}
