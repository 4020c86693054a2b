using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Selector;

namespace Wire.Sockets;

/// <summary>
/// Sockets whose last packet is in flight. Each is read until the peer closes it, since data that met a closed
/// socket would cause a reset, and that can destroy the last packet.
/// </summary>
internal sealed class ClosingSockets(NodeContext context) : LoopTask(context.Loop), ISocketOwner
{
    // Each keeps its slot, so the socket cap bounds them.
    private readonly List<Closing> _sockets = [];
    private long _stopAt = Time.Never;
    private Action? _onStopped;

    public void Add(FramedSocket socket, SocketSlot slot, long deadline)
    {
        socket.Owner = this;
        slot.MarkLeaving();
        _sockets.Add(new Closing(socket, slot, deadline));
        Schedule();
    }

    /// <summary>Calls back when all have closed, which is by the deadline at the latest.</summary>
    public void Stop(long deadline, Action onStopped)
    {
        (_stopAt, _onStopped) = (deadline, onStopped);
        Loop.Timers.Set(this, Run(Loop.Now));
    }

    void ISocketOwner.OnPacket(FramedSocket socket, Span<byte> packet, long now)
    {
    }

    void ISocketOwner.OnChanged(FramedSocket socket) => Schedule();

    void ISocketOwner.OnFault(Exception exception) => OnFault(exception);

    internal override long Run(long now)
    {
        bool IsDone(Closing closing) => closing.Socket.IsBroken || Math.Min(closing.Deadline, _stopAt) <= now;
        foreach (Closing done in _sockets.FindAll(IsDone))
        {
            done.Slot.Release();
            done.Socket.Close(reset: false);
        }

        _sockets.RemoveAll(IsDone);
        if (_sockets.Count > 0)
        {
            return Math.Min(_stopAt, _sockets.Min(closing => closing.Deadline));
        }

        Interlocked.Exchange(ref _onStopped, null)?.Invoke();
        return Time.Never;
    }

    internal override void OnFault(Exception exception) => context.Log.InternalError(exception);

    private sealed record Closing(FramedSocket Socket, SocketSlot Slot, long Deadline);
}
