using Wire.Protocol;
using Wire.Streams;

namespace Wire.Sockets;

/// <summary>The share of an association's outgoing messages that goes by TCP.</summary>
internal interface ISocketSource
{
    /// <summary>All bytes that the peer has acknowledged, by any carrier.</summary>
    long Delivered { get; }

    /// <summary>The socket has taken bytes that the peer has not acknowledged.</summary>
    bool HasOutstanding { get; }

    /// <summary>Messages are queued, whether or not they may leave now.</summary>
    bool HasQueued { get; }

    /// <summary>No other carrier works.</summary>
    bool IsOnlyCarrier(long now);

    bool HasData(long now);

    /// <summary>Fills the rest of a packet.</summary>
    void WriteData(ref FrameWriter writer, long now);

    void OnSocketOpened(ICarrier socket);

    /// <summary>The socket takes nothing new, though what it has taken may still arrive.</summary>
    void OnSocketDraining();

    /// <summary>Whatever the socket took, and the peer has not acknowledged, must go again.</summary>
    void OnSocketClosed();
}
