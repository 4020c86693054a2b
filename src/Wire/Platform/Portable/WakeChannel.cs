using System.Net;
using System.Net.Sockets;
using Wire.Platform.Host;

namespace Wire.Platform.Portable;

/// <summary>A loopback UDP socket that is connected to itself, so the kernel lets no other socket's datagrams in.</summary>
internal sealed class WakeChannel : IDisposable
{
    public Socket Socket { get; } = SocketFactory.BindDatagrams(
        Endpoint.From(Socket.OSSupportsIPv4 ? IPAddress.Loopback : IPAddress.IPv6Loopback, 0), bufferBytes: 0);

    public WakeChannel()
    {
        try
        {
            Socket.Connect(Socket.LocalEndPoint!);
        }
        catch (SocketException)
        {
            Socket.Dispose();
            throw;
        }
    }

    /// <summary>Any thread. Throws <see cref="ObjectDisposedException"/>.</summary>
    public bool TrySignal() => Socket.Send([1], SocketFlags.None, out _) == 1;

    /// <summary>Takes one signal. The platform never has more on their way.</summary>
    public void Drain() => Socket.Receive(stackalloc byte[1], SocketFlags.None, out _);

    public void Dispose() => Socket.Dispose();
}
