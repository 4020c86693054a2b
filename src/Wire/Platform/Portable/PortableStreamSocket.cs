using System.Net;
using System.Net.Sockets;
using Wire.Handshakes;
using Wire.Platform.Host;
using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Platform.Portable;

internal sealed class PortableStreamSocket(HostPlatform platform, Socket socket, Endpoint remote)
    : StreamSocket(platform, socket, remote)
{
    public override int Receive(Span<byte> buffer)
    {
        if (IsDisposed)
        {
            return IStreamSocket.Closed;
        }

        int received = Socket.Receive(buffer, SocketFlags.None, out SocketError error);
        if (error != SocketError.Success)
        {
            return Outcome(error);
        }

        return received == 0 && !buffer.IsEmpty ? IStreamSocket.Closed : received;
    }

    public override int Send(ReadOnlySpan<byte> bytes)
    {
        if (IsDisposed)
        {
            return IStreamSocket.Closed;
        }

        int sent = Socket.Send(bytes, SocketFlags.None, out SocketError error);
        return error == SocketError.Success ? sent : Outcome(error);
    }

    protected override bool Dial()
    {
        try
        {
            Socket.Connect(Remote.ToIPEndPoint());
            return true;
        }
        catch (SocketException exception)
        {
            return exception.SocketErrorCode
                is SocketError.WouldBlock or SocketError.InProgress or SocketError.Interrupted;
        }
    }

    protected override Endpoint FindLocal() =>
        Socket.LocalEndPoint is IPEndPoint local ? Endpoint.From(local) : default;

    private static int Outcome(SocketError error) =>
        error is SocketError.WouldBlock or SocketError.Interrupted ? 0 : IStreamSocket.Closed;
}
