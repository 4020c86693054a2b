using System.Diagnostics.CodeAnalysis;
using Microsoft.Extensions.Logging;
using Wire.Diagnostics;
using Wire.Platform;
using Wire.Primitives;

namespace Wire.Selector;

/// <summary>
/// What all parts of one node share: its loop, settings, log and counters, and whether it is stopping. It holds no
/// protocol state, and leads to no other part.
/// </summary>
[SuppressMessage("Design", "CA1001", Justification = "A token source without a timer holds nothing to free.")]
internal sealed class NodeContext
{
    private readonly CancellationTokenSource _stopSignal = new();
    private int _stopping;

    public NodeContext(EventLoop loop, Settings settings, ILogger log)
    {
        Loop = loop;
        Platform = loop.Platform;
        Settings = settings;
        Log = log;
        Drops = new DropLog(Counters, log);
    }

    public EventLoop Loop { get; }

    public IPlatform Platform { get; }

    public Settings Settings { get; }

    public ILogger Log { get; }

    public NodeCounters Counters { get; } = new();

    public DropLog Drops { get; }

    public BufferPool Buffers => Loop.Buffers;

    /// <summary>
    /// Every queue and waiting list checks this under its own lock, and the stop takes each of those locks after it
    /// is set. So a call either throws, or has added something that the stop will find.
    /// </summary>
    public bool IsStopping => Volatile.Read(ref _stopping) != 0;

    /// <summary>The queues have had their time to drain, and no task does any more work.</summary>
    public bool HasStopped { get; set; }

    /// <summary>Cancelled, off the loop, once the node has stopped.</summary>
    public CancellationToken StopToken => _stopSignal.Token;

    /// <summary>True for the first caller. Any thread.</summary>
    public bool TryBeginStop() => Interlocked.Exchange(ref _stopping, 1) == 0;

    public void CancelStopToken() => Platform.Offload(new Work(() => Cancel(_stopSignal)));

    /// <summary>Cancels a token on which the application may have callbacks. Not for the loop.</summary>
    public void Cancel(CancellationTokenSource source)
    {
        try
        {
            source.Cancel();
        }
        catch (AggregateException exception)
        {
            Log.ApplicationThrew(exception, "cancellation callback");
        }
    }

    public void ThrowIfStopping()
    {
        if (IsStopping)
        {
            ThrowDisposed();
        }
    }

    [DoesNotReturn]
    private static void ThrowDisposed() => throw new ObjectDisposedException("WireNode");
}
