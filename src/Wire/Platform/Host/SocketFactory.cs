using System.Net;
using System.Net.Sockets;
using Wire.Primitives;

namespace Wire.Platform.Host;

/// <summary>
/// Makes non-blocking sockets. Every method throws <see cref="SocketException"/>, and leaves nothing open when it does.
/// </summary>
internal static class SocketFactory
{
    // Windows draws ports in sequence, and reserves them for one protocol in runs of hundreds.
    private const int MaxDraws = 512;
    private const int MinBufferBytes = 4_096;

    /// <summary>
    /// Binds two sockets to one port number. With port 0 it draws again while the second finds the number taken.
    /// </summary>
    public static (Socket First, Socket? Second, ushort Port) BindPair(
        Endpoint local, Func<Endpoint, Socket> bindFirst, Func<Endpoint, Socket?> bindSecond)
    {
        for (int draw = 1; ; draw++)
        {
            Socket first = bindFirst(local);
            try
            {
                ushort port = (ushort)((IPEndPoint)first.LocalEndPoint!).Port;
                return (first, bindSecond(local with { Port = port }), port);
            }
            catch (SocketException exception)
            {
                first.Dispose();
                bool isTaken = exception.SocketErrorCode is SocketError.AddressAlreadyInUse or SocketError.AccessDenied;
                if (!isTaken || local.Port != 0 || draw == MaxDraws)
                {
                    throw;
                }
            }
        }
    }

    public static Socket BindDatagrams(Endpoint local, int bufferBytes) =>
        Create(local, SocketType.Dgram, bufferBytes, socket =>
        {
            if (OperatingSystem.IsWindows())
            {
                // Otherwise a second node could bind one address from under a wildcard.
                socket.ExclusiveAddressUse = true;
                IgnoreIcmpErrors(socket);
            }

            socket.Bind(local.ToIPEndPoint());
        });

    /// <summary>
    /// The runtime already lets TCP bind over connections in TIME_WAIT. Its ReuseAddress option must stay off:
    /// that sets SO_REUSEPORT too, and two live nodes would share the port.
    /// </summary>
    public static Socket Listen(Endpoint local, int bufferBytes) =>
        Create(local, SocketType.Stream, bufferBytes, socket =>
        {
            socket.Bind(local.ToIPEndPoint());
            socket.Listen();
        });

    /// <summary>A socket of the address's family. A buffer size of 0 leaves the kernel to tune it.</summary>
    public static Socket Create(Endpoint address, SocketType type, int bufferBytes, Action<Socket>? prepare = null)
    {
        // The runtime allows that bind over TIME_WAIT only where the protocol is named.
        var socket = new Socket(
            address.IsIPv4 ? AddressFamily.InterNetwork : AddressFamily.InterNetworkV6,
            type,
            type == SocketType.Stream ? ProtocolType.Tcp : ProtocolType.Udp);
        try
        {
            socket.Blocking = false;
            if (address.IsWildcard && !address.IsIPv4)
            {
                socket.DualMode = true;
            }

            if (bufferBytes > 0)
            {
                SetBuffer(socket, SocketOptionName.ReceiveBuffer, bufferBytes);
                SetBuffer(socket, SocketOptionName.SendBuffer, bufferBytes);
            }

            prepare?.Invoke(socket);
            return socket;
        }
        catch
        {
            socket.Dispose();
            throw;
        }
    }

    /// <summary>Linux cuts a size down to its limit, but macOS refuses it, so ask for less until it fits.</summary>
    private static void SetBuffer(Socket socket, SocketOptionName buffer, int bytes)
    {
        do
        {
            try
            {
                socket.SetSocketOption(SocketOptionLevel.Socket, buffer, bytes);
                return;
            }
            catch (SocketException)
            {
                bytes /= 2;
            }
        }
        while (bytes >= MinBufferBytes);
    }

    /// <summary>
    /// Windows would fail the next receive, from whichever peer, for each ICMP error that a send provoked.
    /// </summary>
    private static void IgnoreIcmpErrors(Socket socket)
    {
        const int UdpConnectionReset = unchecked((int)0x9800000C);
        const int UdpNetworkReset = unchecked((int)0x9800000F);

        foreach (int control in (ReadOnlySpan<int>)[UdpConnectionReset, UdpNetworkReset])
        {
            try
            {
                socket.IOControl(control, new byte[sizeof(int)], null);
            }
            catch (SocketException)
            {
                // Receiving survives such errors; they only cost time.
            }
        }
    }
}
