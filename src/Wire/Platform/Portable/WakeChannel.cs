using System.Net;
using System.Net.Sockets;
using Wire.Platform.Host;

namespace Wire.Platform.Portable;

/// <summary>
/// A datagram socket that is connected to itself, so the kernel lets no other socket's datagrams in. A lost signal would
/// leave the loop asleep, so it is a Unix socket, which no packet filter sees. Windows has none for datagrams, and uses loopback.
/// </summary>
internal sealed class WakeChannel : IDisposable
{
    public WakeChannel()
    {
        Socket = OperatingSystem.IsWindows()
            ? SocketFactory.BindDatagrams(Endpoint.From(Socket.OSSupportsIPv4 ? IPAddress.Loopback : IPAddress.IPv6Loopback, 0), bufferBytes: 0)
            : new Socket(AddressFamily.Unix, SocketType.Dgram, ProtocolType.Unspecified);
        try
        {
            Socket.Connect(Socket.LocalEndPoint ?? BindToNewName());
            Socket.Blocking = false;
        }
        catch (SocketException)
        {
            Socket.Dispose();
            throw;
        }
    }

    public Socket Socket { get; }

    /// <summary>Any thread. Throws <see cref="ObjectDisposedException"/>.</summary>
    public bool TrySignal() => Socket.Send([1], SocketFlags.None, out _) == 1;

    /// <summary>Takes one signal. The platform never has more on their way.</summary>
    public void Drain() => Socket.Receive(stackalloc byte[1], SocketFlags.None, out _);

    public void Dispose() => Socket.Dispose();

    /// <summary>Linux needs no file for the name. Elsewhere the socket deletes its file when it is disposed.</summary>
    private UnixDomainSocketEndPoint BindToNewName()
    {
        var name = new UnixDomainSocketEndPoint($"{(OperatingSystem.IsLinux() ? "\0" : Path.GetTempPath())}wire-{Guid.NewGuid():N}");
        Socket.Bind(name);
        return name;
    }
}
