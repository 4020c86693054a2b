using System.Net;
using System.Net.Sockets;
using Wire.Platform.Host;
using Wire.Primitives;

namespace Wire.Platform.Portable;

/// <summary>
/// One system call a datagram. The managed calls report "would block" by throwing, so it polls before them.
/// </summary>
internal sealed class PortableDatagramSocket(HostPlatform platform, Socket socket, DatagramBuffers buffers)
    : HostSocket(platform, socket), IDatagramSocket
{
    private const int MaxBatch = 64;

    private readonly bool _isIPv6 = socket.AddressFamily == AddressFamily.InterNetworkV6;
    private readonly SocketAddress _source = new(socket.AddressFamily);
    private readonly SocketAddress _destination = new(socket.AddressFamily);
    private bool _wasFull;

    public int MaxDatagramSize { get; } = SocketOptions.ForbidFragmentation(socket);

    public bool IsBlocked => !Backlog.IsEmpty;

    public long SendErrors => Backlog.Errors;

    private SendBacklog Backlog => field ??= new SendBacklog(SendOne);

    public void SendWithHopLimit(ReadOnlySpan<byte> datagram, Endpoint remote, int hopLimit) =>
        HopLimit.Send(Socket, datagram, remote, hopLimit);

    public int Receive(out bool more)
    {
        buffers.Received.Clear();
        int offset = 0;
        for (int attempt = 0;
            attempt < MaxBatch && buffers.Incoming.Length - offset >= DatagramBuffers.DatagramRoom;
            attempt++)
        {
            if (IsDisposed || !Socket.IsReady(SelectMode.SelectRead))
            {
                more = false;
                return buffers.Received.Count;
            }

            offset += ReceiveAt(offset);
        }

        more = true;
        return buffers.Received.Count;
    }

    public Span<byte> GetReceived(int index, out AddressPair path)
    {
        (int offset, int length, Endpoint remote) = buffers.Received[index];
        path = new AddressPair(remote);
        return buffers.Incoming.AsSpan(offset, length);
    }

    public Span<byte> GetSendBuffer(int size) => buffers.Outgoing.AsSpan(0, size);

    public void Send(int length, in AddressPair path)
    {
        if (!IsDisposed)
        {
            Backlog.Send(buffers.Outgoing.AsSpan(0, length), path);
        }
    }

    public void Flush() => Backlog.Retry(Platform.Now);

    public override void Dispose()
    {
        Flush();
        Backlog.Clear();
        base.Dispose();
    }

    private SendResult SendOne(ReadOnlySpan<byte> datagram, in AddressPair path)
    {
        if (!_isIPv6 && !path.Remote.IsIPv4)
        {
            return SendResult.Refused;
        }

        try
        {
            if (_wasFull && !Socket.IsReady(SelectMode.SelectWrite))
            {
                return SendResult.SocketFull;
            }

            _wasFull = false;
            NativeAddress.Write(_destination.Buffer.Span, path.Remote, _isIPv6);
            Socket.SendTo(datagram, SocketFlags.None, _destination);
            return SendResult.Sent;
        }
        catch (SocketException exception)
        {
            _wasFull = exception.SocketErrorCode == SocketError.WouldBlock;
            return exception.SocketErrorCode switch
            {
                SocketError.WouldBlock or SocketError.Interrupted => SendResult.SocketFull,
                SocketError.NoBufferSpaceAvailable => SendResult.InterfaceFull,
                SocketError.MessageSize => SendResult.TooLarge,
                _ => SendResult.Refused,
            };
        }
    }

    private int ReceiveAt(int offset)
    {
        try
        {
            _source.Size = _isIPv6 ? NativeAddress.IPv6Size : NativeAddress.IPv4Size;
            Span<byte> room = buffers.Incoming.AsSpan(offset, DatagramBuffers.DatagramRoom);
            int length = Socket.ReceiveFrom(room, SocketFlags.None, _source);
            buffers.Received.Add((offset, length, NativeAddress.Read(_source.Buffer.Span, _isIPv6)));
            return length;
        }
        catch (SocketException)
        {
            // A bad checksum, or an error from an earlier send. Neither concerns the datagrams behind it.
            return 0;
        }
    }
}
