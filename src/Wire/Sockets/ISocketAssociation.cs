using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Sockets;

/// <summary>The association, as its socket sees it.</summary>
internal interface ISocketAssociation
{
    Greetings Greetings { get; }

    ISocketSource Source { get; }

    RoundTrip RoundTrip { get; }

    /// <summary>No more frames are wanted.</summary>
    bool HasEnded { get; }

    /// <summary>Part of a message has arrived, and the rest has not.</summary>
    bool IsMidMessage { get; }

    /// <summary>An accepted socket has brought an authentic, fresh hello for it.</summary>
    void OnHello(FramedSocket socket, HelloMessage hello, long now);

    /// <summary>Comes before the packet's frames.</summary>
    void OnAuthenticPacket(long now);

    /// <summary>Any frame but Ping, Pong and Disconnect.</summary>
    void OnSocketFrame(FrameType type, ref FrameReader frame, long now);

    void OnViolation(PeerViolationException violation);

    /// <summary>Wire itself has thrown while it served this association.</summary>
    void OnFault(Exception exception);

    /// <summary>Writes what every acknowledgement says.</summary>
    void WriteRepeatedFrames(ref FrameWriter writer);

    /// <summary>Follows the repeated frames in this side's last packet.</summary>
    void WriteCloseFrame(ref FrameWriter writer, CloseReason reason);
}
