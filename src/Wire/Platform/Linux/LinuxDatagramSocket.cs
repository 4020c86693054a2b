using System.Net.Sockets;
using Wire.Platform.Host;
using Wire.Primitives;

namespace Wire.Platform.Linux;

/// <summary>
/// A UDP socket that sends and receives in batches and, on a wildcard, knows each datagram's local address.
/// </summary>
internal sealed class LinuxDatagramSocket : HostSocket, IDatagramSocket
{
    private readonly DatagramBatches _batches;

    public LinuxDatagramSocket(
        HostPlatform platform, Socket socket, bool isWildcard, DatagramBatches batches, LinuxFeatures features)
        : base(platform, socket)
    {
        _batches = batches;
        Backlog = new SendBacklog(SendOne);
        IsIPv6 = socket.AddressFamily == AddressFamily.InterNetworkV6;
        MaxDatagramSize = SocketOptions.ForbidFragmentation(socket);

        // A dual-stack socket reports IPv4 addresses through the IPv6 option, mapped.
        IsWildcard = isWildcard && (IsIPv6
            ? SocketOptions.TrySet(socket, SocketOptions.IPv6Level, ControlMessages.IPv6ReceivePacketInfo, 1)
            : SocketOptions.TrySet(socket, SocketOptions.IPv4Level, ControlMessages.IPv4PacketInfo, 1));

        // A kernel that lacks the option would ignore the segment size, and send a whole run as one datagram.
        OffloadsSends = (features & LinuxFeatures.SendOffload) != 0
            && SocketOptions.TrySet(socket, SocketOptions.UdpLevel, ControlMessages.UdpSegment, 0);

        if ((features & LinuxFeatures.ReceiveOffload) != 0)
        {
            SocketOptions.TrySet(socket, SocketOptions.UdpLevel, ControlMessages.UdpReceiveOffload, 1);
        }
    }

    public int MaxDatagramSize { get; }

    public bool IsBlocked => !Backlog.IsEmpty;

    public long SendErrors => Backlog.Errors;

    public SendBacklog Backlog { get; }

    public bool IsIPv6 { get; }

    /// <summary>Whether the local address is chosen for each datagram.</summary>
    public bool IsWildcard { get; }

    /// <summary>Cleared for good when the kernel refuses a run whose datagrams it takes one by one.</summary>
    public bool OffloadsSends { get; set; }

    /// <summary>Whether the shared batch now holds this socket's datagrams.</summary>
    public bool HasQueued { get; set; }

    public void SendWithHopLimit(ReadOnlySpan<byte> datagram, Endpoint remote, int hopLimit) =>
        HopLimit.Send(Socket, datagram, remote, hopLimit);

    public int Receive(out bool more) => _batches.Incoming.Fill(Descriptor, IsIPv6, out more);

    public Span<byte> GetReceived(int index, out AddressPair path) => _batches.Incoming.Get(index, out path);

    public Span<byte> GetSendBuffer(int size) => _batches.Outgoing.Reserve(size);

    public void Send(int length, in AddressPair path)
    {
        if (IsDisposed)
        {
            return;
        }

        if (!IsIPv6 && !path.Remote.IsIPv4)
        {
            Backlog.Settle(SendResult.Refused, [], path);
            return;
        }

        _batches.Outgoing.Add(this, length, path);
        HasQueued = true;
    }

    public void Flush()
    {
        if (HasQueued)
        {
            _batches.Outgoing.Flush();
        }

        Backlog.Retry(Platform.Now);
    }

    public override void Dispose()
    {
        Flush();
        Backlog.Clear();
        base.Dispose();
    }

    /// <summary>Gives a message its destination and, on a wildcard, its source.</summary>
    public unsafe void Address(MessageHeader* message, MessageParts* parts, in AddressPair path)
    {
        message->AddressLength = parts->WriteAddress(path.Remote, IsIPv6);
        message->ControlLength = 0;
        if (IsWildcard && !path.Local.IsWildcard && path.Local.IsIPv4 == path.Remote.IsIPv4)
        {
            ControlMessages.AppendSource(message, path.Local, IsIPv6);
        }
    }

    /// <summary>Bypasses the batch and the backlog.</summary>
    public unsafe SendResult SendOne(ReadOnlySpan<byte> datagram, in AddressPair path)
    {
        fixed (byte* start = datagram)
        {
            var parts = new MessageParts { Payload = new() { Start = (nint)start, Length = (nuint)datagram.Length } };
            MessageHeader message = MessageHeader.For(&parts);
            Address(&message, &parts, path);
            if (Libc.SendMessages(Descriptor, &message, 1, Libc.NoSignal) == 1)
            {
                return SendResult.Sent;
            }
        }

        return Libc.LastError switch
        {
            Errno.WouldBlock or Errno.Interrupted => SendResult.SocketFull,
            Errno.NoBufferSpace => SendResult.InterfaceFull,
            Errno.MessageTooLong => SendResult.TooLarge,
            _ => SendResult.Refused,
        };
    }
}
