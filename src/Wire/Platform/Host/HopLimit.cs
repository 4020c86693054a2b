using System.Net.Sockets;
using Wire.Primitives;

namespace Wire.Platform.Host;

/// <summary>Sends the rare datagram that must not travel far, by changing the socket's time to live for it.</summary>
internal static class HopLimit
{
    /// <inheritdoc cref="IDatagramSocket.SendWithHopLimit"/>
    public static void Send(Socket socket, ReadOnlySpan<byte> datagram, Endpoint remote, int hopLimit)
    {
        const SocketOptionName TimeToLive = SocketOptionName.IpTimeToLive;
        try
        {
            int usual = (int)socket.GetSocketOption(SocketOptionLevel.IP, TimeToLive)!;
            socket.SetSocketOption(SocketOptionLevel.IP, TimeToLive, hopLimit);
            try
            {
                socket.SendTo(datagram, remote.ToIPEndPoint());
            }
            finally
            {
                socket.SetSocketOption(SocketOptionLevel.IP, TimeToLive, usual);
            }
        }
        catch (Exception exception) when (exception is SocketException or ObjectDisposedException)
        {
            // As good as lost. Some systems have no such option on a dual-stack socket.
        }
    }
}
