using System.Net;
using System.Net.Sockets;
using System.Security.Cryptography;
using Wire.Platform.Host;
using Wire.Primitives;

namespace Wire.Platform.Portable;

/// <summary>
/// A datagram socket that is connected to itself. A lost signal makes the loop wake late, so it is a Unix socket,
/// which no packet filter sees. It uses loopback where there is none: on Windows, or with no folder to name it in.
/// </summary>
internal sealed class WakeChannel : IDisposable
{
    /// <summary>Linux's names that need no file.</summary>
    private const string AbstractNames = "\0";

    public WakeChannel()
        : this(OperatingSystem.IsWindows() ? [] : OperatingSystem.IsLinux() ? [AbstractNames] : Folders)
    {
    }

    /// <summary>Names the socket with the first of <paramref name="prefixes"/> that works.</summary>
    public WakeChannel(string[] prefixes) =>
        Socket = prefixes.Select(TryOpenUnix).FirstOrDefault(socket => socket is not null) ?? OpenLoopback();

    /// <summary>
    /// A socket's path may have only about 100 bytes, and the temporary folder's alone can be longer.
    /// </summary>
    public static string[] Folders => [Path.GetTempPath(), "/tmp/"];

    public Socket Socket { get; }

    /// <summary>Any thread. The signal may be lost. Throws <see cref="ObjectDisposedException"/>.</summary>
    public void Signal() => Socket.Send([1], SocketFlags.None, out _);

    /// <summary>Takes one signal. Any other leaves the socket readable.</summary>
    public void Drain() => Socket.Receive(stackalloc byte[1], SocketFlags.None, out _);

    public void Dispose() => Socket.Dispose();

    private static Socket? TryOpenUnix(string prefix)
    {
        Socket? socket = null;
        try
        {
            string path = $"{prefix}wire-{RandomNumberGenerator.GetHexString(16)}";
            var name = new UnixDomainSocketEndPoint(path);
            socket = new Socket(AddressFamily.Unix, SocketType.Dgram, ProtocolType.Unspecified);
            socket.Bind(name);
            socket.Connect(name);
            socket.Blocking = false;
            if (prefix != AbstractNames)
            {
                // The connection outlives the file. Without it no other process finds the socket, and a kill leaves
                // nothing.
                File.Delete(path);
            }

            return socket;
        }
        catch (Exception exception) when (exception is SocketException or ArgumentException or NotSupportedException
            or IOException or UnauthorizedAccessException)
        {
            socket?.Dispose();
            return null;
        }
    }

    private static Socket OpenLoopback()
    {
        IPAddress loopback = Socket.OSSupportsIPv4 ? IPAddress.Loopback : IPAddress.IPv6Loopback;
        Socket socket = SocketFactory.BindDatagrams(Endpoint.From(loopback, 0), bufferBytes: 0);
        try
        {
            socket.Connect(socket.LocalEndPoint!);
            return socket;
        }
        catch (SocketException)
        {
            socket.Dispose();
            throw;
        }
    }
}
