using Wire.Protocol;
using Wire.Streams;

namespace Wire.Sockets;

/// <summary>The share of an association's outgoing messages that goes by TCP.</summary>
internal interface ISocketSource
{
    /// <summary>Messages are queued that would take the socket, whether or not they may leave now.</summary>
    bool HasQueued { get; }

    bool HasChunks { get; }

    /// <summary>The bytes that fill the path, if another carrier has measured it, or 0.</summary>
    long PathBytes { get; }

    /// <summary>No other carrier works.</summary>
    bool IsOnlyCarrier(long now);

    /// <summary>The socket is needed though it is idle.</summary>
    bool KeepsSocket(long now) => IsOnlyCarrier(now);

    bool HasUnreliable(long now);

    bool TryWriteChunk(ref FrameWriter writer, out Chunk chunk);

    /// <summary>Writes the unreliable messages that fit.</summary>
    void WriteUnreliable(ref FrameWriter writer);

    /// <summary>The peer has acknowledged the chunk, whichever carrier brought it.</summary>
    bool IsDelivered(in Chunk chunk);

    void OnSocketOpened(SocketCarrier socket, long now);

    /// <summary>The socket takes nothing new, though what it has taken may still arrive.</summary>
    void OnSocketDraining();

    /// <summary>Whatever the socket took, and the peer has not acknowledged, must go again.</summary>
    void OnSocketClosed();
}
