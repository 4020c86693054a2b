using System.Net;
using System.Net.Sockets;

namespace Wire.AspNetCore.Tests;

/// <summary>Carries one caller's datagrams to a node until it is cut. Each end then sees the other crash.</summary>
internal sealed class Cable : IDisposable
{
    private readonly UdpClient _socket = new(new IPEndPoint(IPAddress.Loopback, 0));
    private volatile IPEndPoint _far;
    private volatile bool _isCut;

    public IPEndPoint EndPoint => (IPEndPoint)_socket.Client.LocalEndPoint;

    public void PlugInto(WireNode node)
    {
        _far = node.Address.EndPoint;

        // A busy thread pool must not look like the cut. Disposal ends it.
        _ = Task.Factory.StartNew(Carry, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);
    }

    public void Cut() => _isCut = true;

    public void Dispose() => _socket.Dispose();

    private void Carry()
    {
        IPEndPoint near = null, from = null;
        while (_socket.Receive(ref from) is var packet && !_isCut)
        {
            bool isFromFar = from.Equals(_far);
            near = isFromFar ? near : from;
            _socket.Send(packet, isFromFar ? near : _far);
        }
    }
}
