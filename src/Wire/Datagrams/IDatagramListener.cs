using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Datagrams;

/// <summary>The association, as its <see cref="DatagramCarrier"/> sees it.</summary>
internal interface IDatagramListener
{
    /// <summary>No more frames are wanted.</summary>
    bool HasEnded { get; }

    /// <summary>There was no memory for a chunk of the current packet, so the peer must take it for lost.</summary>
    bool WasPacketTurnedAway { get; }

    /// <summary>Comes before the packet's frames.</summary>
    void OnAuthenticPacket(long now);

    /// <summary>Any frame but Ping and Ack. A PathChallenge has been answered, and comes without its token.</summary>
    void OnFrame(FrameType type, ref FrameReader frame, in NetworkPath path, long now);

    /// <summary>The highest-numbered packet so far came by this path.</summary>
    /// <param name="path">The path.</param>
    /// <param name="isProbe">It held only challenges and responses, so the peer has not chosen this path.</param>
    /// <param name="now">The time.</param>
    void OnNewestPacket(in NetworkPath path, bool isProbe, long now);

    void OnViolation(PeerViolationException violation);

    void OnRoundTrip(long sentAt, long roundTrip);

    /// <summary>Writes what every acknowledgement says.</summary>
    void WriteRepeatedFrames(ref FrameWriter writer);

    /// <summary>Writes the last status, and the Close frame.</summary>
    void WriteClose(ref FrameWriter writer, CloseReason reason);
}
