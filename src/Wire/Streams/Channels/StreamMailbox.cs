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

    public NodeContext Context => context;

    public NodeAddress Peer => owner.Address;

    public LoopTask Task => task;

    public bool IsEmpty => !_hasSignals;

    /// <summary>What all of the streams have been given, and the peer has not acknowledged.</summary>
    public long QueuedBytes => Volatile.Read(ref _queuedBytes);

    public void AddQueued(long bytes) => Interlocked.Add(ref _queuedBytes, bytes);

    public void Add(StreamState stream)
    {
        lock (_gate)
        {
            _signalled.Add(stream);
            _hasSignals = true;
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
            stream.RunChannel();
        }

        _running.Clear();
        _running.Capacity = Math.Min(_running.Capacity, LargestIdleCapacity);
    }
}
