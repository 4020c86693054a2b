using Wire.Selector;

namespace Wire.Streams.Channels;

/// <summary>
/// One peer's streams that the loop must look at, each once at most. It outlasts associations, since a stream that is
/// read after its association's end still has memory to give back.
/// </summary>
internal sealed class StreamMailbox(NodeContext context, IOutboxOwner owner, LoopTask task)
{
    private const int LargestIdleCapacity = 256;

    private readonly Lock _gate = new();
    private List<StreamState> _signalled = [];
    private List<StreamState> _running = [];
    private volatile bool _hasSignals;
    private long _queuedBytes;
    private long _queuedMemory;

    public NodeContext Context => context;

    public NodeAddress Peer => owner.Address;

    public LoopTask Task => task;

    public bool IsEmpty => !_hasSignals;

    /// <summary>What all of the streams have been given, and the peer has not acknowledged.</summary>
    public long QueuedBytes => Volatile.Read(ref _queuedBytes);

    /// <summary>
    /// The peer's streams that a listener or the application has, in any association. For the loop alone.
    /// </summary>
    public int Offered { get; set; }

    /// <summary>The segments that hold the queued bytes. A single byte can keep a large one.</summary>
    public long QueuedMemory => Volatile.Read(ref _queuedMemory);

    public void AddQueued(long bytes, long memory)
    {
        Interlocked.Add(ref _queuedBytes, bytes);
        Interlocked.Add(ref _queuedMemory, memory);
    }

    /// <summary>False if it is there already. Either way a drain that begins after this finds it.</summary>
    public bool TryAdd(StreamState stream)
    {
        // A full fence, so that a run which clears the flag later sees what the caller has changed.
        if (Interlocked.CompareExchange(ref stream.IsSignalled, 1, 1) == 1)
        {
            return false;
        }

        lock (_gate)
        {
            _hasSignals = true;
            bool isNew = Interlocked.Exchange(ref stream.IsSignalled, 1) == 0;
            if (isNew)
            {
                _signalled.Add(stream);
            }

            return isNew;
        }
    }

    /// <summary>For the loop alone.</summary>
    public void Deliver()
    {
        if (!_hasSignals)
        {
            return;
        }

        // What a fault has left in the list comes round again.
        lock (_gate)
        {
            (_signalled, _running) = (_running, _signalled);
            _hasSignals = _signalled.Count > 0;
        }

        foreach (StreamState stream in _running)
        {
            Interlocked.Exchange(ref stream.IsSignalled, 0);
            stream.Channel?.Run();
        }

        _running.Clear();
        _running.Capacity = Math.Min(_running.Capacity, LargestIdleCapacity);
    }
}
