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
        _ = CarryAsync();
    }

    public void Cut() => _isCut = true;

    public void Dispose() => _socket.Dispose();

    private async Task CarryAsync()
    {
        IPEndPoint near = null;
        while (await _socket.ReceiveAsync() is var packet && !_isCut)
        {
            bool isFromFar = packet.RemoteEndPoint.Equals(_far);
            near = isFromFar ? near : packet.RemoteEndPoint;
            await _socket.SendAsync(packet.Buffer, isFromFar ? near : _far);
        }
    }
}
