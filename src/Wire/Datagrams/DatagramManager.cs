using Wire.Diagnostics;
using Wire.Platform;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Datagrams;

internal interface IDatagramHandler
{
    /// <summary>The packet may be opened in place. This must not throw.</summary>
    void OnDatagram(Span<byte> packet, in NetworkPath path, long now);
}

/// <summary>Owns the node's UDP socket: passes on what comes in, and sends packets by any path.</summary>
internal sealed class DatagramManager(NodeContext context, IDatagramSocket socket)
    : LoopTask(context.Loop), IPacketSender, IReadyHandler, IFlushable
{
    private const int MaxBatchesPerTurn = 4;
    private const long RetryAfter = Time.Millisecond;

    // The senders that wait for room in the socket, each once. Those that got nothing out last time go first.
    private readonly List<LoopTask> _starved = [];
    private readonly List<LoopTask> _served = [];
    private readonly HashSet<LoopTask> _waiting = [];
    private IDatagramHandler? _handler;
    private bool _isStopped;

    // A packet for an indirect path is wrapped once more, so it cannot be built in the socket's buffer.
    private byte[]? _inner;

    public int MaxDatagramSize => socket.MaxDatagramSize;

    /// <summary>The kernel has no room, and datagrams wait for it.</summary>
    public bool IsBlocked => socket.IsBlocked;

    public void Start(IDatagramHandler handler)
    {
        _handler = handler;
        context.Counters.SendErrors = () => socket.SendErrors;
        socket.Watch(this, Readiness.Read);
    }

    public void WakeWhenThereIsRoom(LoopTask sender, bool hasSent)
    {
        if (_waiting.Add(sender))
        {
            (hasSent ? _served : _starved).Add(sender);
            Schedule();
        }
    }

    public void Stop()
    {
        _isStopped = true;
        Loop.Timers.Set(this, Time.Never);
        Loop.FlushNow(this);
        socket.Dispose();
    }

    void IReadyHandler.OnReady(Readiness readiness)
    {
        if ((readiness & Readiness.Write) != 0)
        {
            // A full interface leaves the socket writable, so only the timer watches again.
            socket.Watch(this, Readiness.Read);
            SendHeld();
        }

        bool more = (readiness & Readiness.Read) != 0;
        for (int batch = 0; more && batch < MaxBatchesPerTurn; batch++)
        {
            int count = socket.Receive(out more);
            for (int index = 0; index < count; index++)
            {
                Span<byte> packet = socket.GetReceived(index, out AddressPair path);
                _handler!.OnDatagram(packet, new NetworkPath(path), Loop.Now);
            }
        }
    }

    /// <summary>Room to build one packet in, for <see cref="SendBuffer"/>.</summary>
    public Span<byte> GetBuffer(scoped in NetworkPath path, int size) =>
        path.IsDirect
            ? socket.GetSendBuffer(size)
            : (_inner ??= new byte[RelayFrame.MaxLargePacketSize]).AsSpan(0, size);

    public void SendBuffer(in NetworkPath path, ReadOnlySpan<byte> packet)
    {
        if (path.IsDirect)
        {
            socket.Send(packet.Length, path.Addresses);
            Loop.FlushAtEndOfTurn(this);
        }
        else
        {
            path.SendIndirectly(packet);
        }
    }

    public void Send(in NetworkPath path, ReadOnlySpan<byte> packet)
    {
        if (path.IsDirect)
        {
            packet.CopyTo(socket.GetSendBuffer(packet.Length));
        }

        SendBuffer(path, packet);
    }

    /// <inheritdoc cref="IDatagramSocket.SendWithHopLimit"/>
    public void SendWithHopLimit(ReadOnlySpan<byte> datagram, Endpoint remote, int hopLimit) =>
        socket.SendWithHopLimit(datagram, remote, hopLimit);

    void IFlushable.Flush()
    {
        socket.Flush();
        if (socket.IsBlocked && !_isStopped && Deadline == Time.Never)
        {
            Schedule();
        }
    }

    internal override long Run(long now)
    {
        if (_isStopped)
        {
            return Time.Never;
        }

        SendHeld();
        socket.Watch(this, socket.IsBlocked ? Readiness.Read | Readiness.Write : Readiness.Read);
        return socket.IsBlocked ? now + RetryAfter : Time.Never;
    }

    internal override void OnFault(Exception exception) => context.Log.InternalError(exception);

    private void SendHeld()
    {
        socket.Flush();
        if (!socket.IsBlocked && _waiting.Count > 0)
        {
            _starved.ForEach(sender => sender.Schedule());
            _served.ForEach(sender => sender.Schedule());
            _starved.Clear();
            _served.Clear();
            _waiting.Clear();
        }
    }
}
