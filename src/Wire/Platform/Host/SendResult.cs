using Wire.Primitives;

namespace Wire.Platform.Host;

/// <summary>The kernel's answer to one datagram.</summary>
internal enum SendResult
{
    Sent,

    /// <summary><c>EAGAIN</c>: the socket's send buffer has no room, for any destination.</summary>
    SocketFull,

    /// <summary><c>ENOBUFS</c>: the outgoing interface has no room, which may concern this destination alone.</summary>
    InterfaceFull,

    /// <summary><c>EMSGSIZE</c>.</summary>
    TooLarge,

    Refused,
}

/// <summary>Offers one datagram to the kernel, without waiting.</summary>
internal delegate SendResult DatagramSender(ReadOnlySpan<byte> datagram, in AddressPair path);
