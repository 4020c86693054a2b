using Wire.Node;
using Wire.Platform;
using Wire.Selector;
using Wire.Sockets;

namespace Wire;

/// <summary>
/// One thread that owns the protocol state and the sockets of its nodes. Each node has its own by default;
/// give one to several nodes through <see cref="WireOptions.Selector"/> to share the thread and a socket cap.
/// </summary>
public sealed class SelectorManager : IDisposable, IAsyncDisposable
{
    private readonly Lock _gate = new();
    private readonly List<LocalNode> _nodes = [];
    private bool _isClosed;

    /// <summary>Starts the thread.</summary>
    /// <param name="maxOpenSockets">A cap on the TCP sockets of all its nodes together, on top of their own.</param>
    /// <exception cref="ArgumentOutOfRangeException"><paramref name="maxOpenSockets"/> is negative.</exception>
    public SelectorManager(int maxOpenSockets = 1024)
        : this(maxOpenSockets >= 0 ? Platforms.Create() : throw NegativeCap(maxOpenSockets), maxOpenSockets)
    {
    }

    internal SelectorManager(IPlatform platform, int maxOpenSockets)
    {
        Loop = new EventLoop(platform);
        SocketCap = new SocketCap(Loop, maxOpenSockets);
    }

    /// <summary>The TCP sockets of all its nodes, counting those that connect or drain.</summary>
    public int OpenSockets => SocketCap.Used;

    internal EventLoop Loop { get; }

    internal SocketCap SocketCap { get; }

    /// <summary>
    /// Stops the nodes that still run on it, as <see cref="WireNode.Dispose"/> does, and then the thread. Never throws.
    /// </summary>
    public void Dispose() => Array.ForEach(StopNodes(), node => node.Stopped.Wait());

    /// <inheritdoc cref="Dispose"/>
    public async ValueTask DisposeAsync()
    {
        // All the waits begin here, where each can tell whether a handler is the caller.
        foreach (Task stopped in Array.ConvertAll(StopNodes(), node => node.Stopped.WaitAsync()))
        {
            await stopped.ConfigureAwait(false);
        }
    }

    internal bool TryAdd(LocalNode node)
    {
        lock (_gate)
        {
            if (!_isClosed)
            {
                _nodes.Add(node);
            }

            return !_isClosed;
        }
    }

    internal void Remove(LocalNode node)
    {
        lock (_gate)
        {
            _nodes.Remove(node);
            EndLoopIfUnused();
        }
    }

    /// <summary>Takes no more nodes, and lets the thread end once the last has stopped.</summary>
    internal LocalNode[] StopNodes()
    {
        LocalNode[] nodes;
        lock (_gate)
        {
            _isClosed = true;
            nodes = [.. _nodes];
            EndLoopIfUnused();
        }

        Array.ForEach(nodes, node => node.BeginStop());
        Loop.Platform.Wake();
        return nodes;
    }

    private static ArgumentOutOfRangeException NegativeCap(int maxOpenSockets) =>
        new(nameof(maxOpenSockets), maxOpenSockets, "The cap must be 0 (UDP only) or more.");

    private void EndLoopIfUnused()
    {
        if (_isClosed && _nodes.Count == 0)
        {
            Loop.EndWhenIdle();
        }
    }
}
