using Wire.Platform;
using Wire.Selector;

namespace Wire.Sockets;

/// <summary>
/// Sockets whose last packet is on its way. Each is read until the peer closes it, since data that met a closed
/// socket would draw a reset, and that can destroy the last packet.
/// </summary>
internal sealed class ClosingSockets(LocalNode node) : LoopTask(node.Selector), ISocketOwner
{
    public const int Capacity = 64;

    private readonly List<(FramedSocket Socket, long Deadline)> _sockets = [];

    public int Count => _sockets.Count;

    public void Add(FramedSocket socket, long deadline)
    {
        if (_sockets.Count == Capacity)
        {
            _sockets[0].Socket.Close(reset: false);
            _sockets.RemoveAt(0);
        }

        socket.Owner = this;
        _sockets.Add((socket, deadline));
        Schedule();
    }

    public void Stop() => Selector.Timers.Set(this, Run(Time.Never));

    void ISocketOwner.OnPacket(FramedSocket socket, Span<byte> packet, long now)
    {
    }

    void ISocketOwner.OnChanged(FramedSocket socket) => Schedule();

    internal override long Run(long now)
    {
        bool IsDone((FramedSocket Socket, long Deadline) closing) => closing.Socket.IsBroken || closing.Deadline <= now;
        _sockets.FindAll(IsDone).ForEach(closing => closing.Socket.Close(reset: false));
        _sockets.RemoveAll(IsDone);
        return _sockets.Count == 0 ? Time.Never : _sockets.Min(closing => closing.Deadline);
    }

    internal override void OnFault(Exception exception) => Diagnostics.Log.InternalError(node.Log, exception);
}
