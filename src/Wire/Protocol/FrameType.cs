namespace Wire.Protocol;

/// <summary>
/// What travels behind the encryption. A frame is its type, a 2-byte length and a body, so an unknown one can be
/// skipped.
/// </summary>
internal enum FrameType : byte
{
    Padding = 0,
    Ping = 1,
    Ack = 2,
    Status = 3,
    Data = 4,
    Unreliable = 5,
    Close = 6,
    IdleRequest = 7,
    IdleDecline = 8,
    PathChallenge = 9,
    PathResponse = 10,
    RelayTo = 11,
    RelayFrom = 12,
    Pong = 13,
    Disconnect = 14,

    // These need Features.Channels.
    Open = 15,
    Update = 16,
    Slots = 17,
    Batch = 18,
    BatchAck = 19,

    // This needs Features.Traversal.
    Candidates = 20,
}

/// <summary>An unknown reason counts as <see cref="GaveUp"/>.</summary>
internal enum CloseReason : byte
{
    Idle = 0,
    Leaving = 1,
    GaveUp = 2,
    Violation = 3,

    /// <summary>The application closed the association, and its node runs on.</summary>
    Closed = 4,
}

/// <summary>The last frame that a side writes to a socket that it wants closed.</summary>
internal static class DisconnectMessage
{
    public static void Write(ref FrameWriter writer) => writer.WriteFrame(FrameType.Disconnect);
}

/// <summary>
/// An authenticated peer broke the protocol. It ends that association alone. The text never quotes the peer.
/// </summary>
internal sealed class PeerViolationException(string what) : Exception(what);
