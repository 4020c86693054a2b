using Wire.Primitives;
using Wire.Protocol;
using Wire.Sockets;
using Wire.Streams.Channels;

namespace Wire.Associations;

/// <summary>Receives the events of an <see cref="Association"/> that matter beyond it.</summary>
internal interface IAssociationOwner
{
    /// <summary>The peer's, for errors and the log.</summary>
    NodeAddress Address { get; }

    /// <summary>The peer is known to hold the association, so its handshake can be forgotten.</summary>
    void OnConfirmed(long associationId);

    /// <summary>An authentic packet has come, by any carrier.</summary>
    void OnHeard(long now);

    void OnRoundTrip(long sentAt, long roundTrip);

    /// <summary>Most associations never use a stream or a service, so this waits until one does.</summary>
    ChannelSet CreateChannels(Association association);

    /// <summary>The peer has opened a socket.</summary>
    void OnHello(FramedSocket socket, HelloMessage hello, long now);

    /// <summary>An unauthenticated packet says that the peer does not know the association.</summary>
    void OnUnknownAssociation(in NetworkPath path, long now);

    /// <param name="frame">From this peer.</param>
    /// <param name="packet">The frame's packet, to be opened in place.</param>
    /// <param name="path">How the frame came.</param>
    /// <param name="now">The time.</param>
    void OnRelayFrame(in RelayFrame frame, Span<byte> packet, in NetworkPath path, long now);
}
