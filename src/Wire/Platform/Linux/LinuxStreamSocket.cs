using System.Net.Sockets;
using Wire.Handshakes;
using Wire.Platform.Host;
using Wire.Primitives;

namespace Wire.Platform.Linux;

internal sealed class LinuxStreamSocket : StreamSocket
{
    private const int NotSentLowWater = 25;

    // Enough to keep a fast link busy for a turn. More would only delay an urgent frame.
    private const int MaxUnsentBytes = 256 * 1_024;

    public LinuxStreamSocket(HostPlatform platform, Socket socket, Endpoint remote)
        : base(platform, socket, remote) =>
        SocketOptions.TrySet(socket, SocketOptions.TcpLevel, NotSentLowWater, MaxUnsentBytes);

    public override int Receive(Span<byte> buffer)
    {
        nint received = Libc.Receive(Descriptor, buffer, (nuint)buffer.Length, 0);
        return received == 0 && !buffer.IsEmpty ? IStreamSocket.Closed : Outcome(received);
    }

    public override int Send(ReadOnlySpan<byte> bytes) =>
        Outcome(Libc.Send(Descriptor, bytes, (nuint)bytes.Length, Libc.NoSignal));

    protected override unsafe bool Dial()
    {
        MessageParts parts = default;
        int length = parts.WriteAddress(Remote, isIPv6: !Remote.IsIPv4);
        return Libc.Connect(Descriptor, parts.Address, length) == 0
            || Libc.LastError is Errno.InProgress or Errno.Interrupted;
    }

    // The runtime did not see the connect, so it knows no address.
    protected override unsafe Endpoint FindLocal()
    {
        Span<byte> address = stackalloc byte[MessageParts.AddressRoom];
        int length = address.Length;
        return Libc.GetName(Descriptor, address, &length) == 0 ? NativeAddress.Read(address, !Remote.IsIPv4) : default;
    }

    private static int Outcome(nint result) =>
        result >= 0 ? (int)result : Libc.LastError is Errno.WouldBlock or Errno.Interrupted ? 0 : IStreamSocket.Closed;
}
