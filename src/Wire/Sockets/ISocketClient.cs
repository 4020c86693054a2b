using Wire.Associations;
using Wire.Primitives;

namespace Wire.Sockets;

internal enum SocketOutcome
{
    /// <summary>The peer has answered this node's hello, with any answer.</summary>
    Answered,

    /// <summary>A greeting is complete, whoever called.</summary>
    Opened,

    /// <summary>The socket has carried enough to show that it works.</summary>
    Working,

    /// <summary>The peer is there, but has no room or keeps a socket of its own.</summary>
    TurnedAway,

    /// <summary>One side has ended the socket's time slice while messages were queued.</summary>
    Interrupted,

    /// <summary>An open socket broke or stalled.</summary>
    Lost,

    /// <summary>Nothing listens at the endpoint.</summary>
    Refused,

    /// <summary>The connect or the greeting failed in any other way.</summary>
    NotOpened,
}

/// <summary>Tells a <see cref="PeerSocket"/> when and where to connect, and hears how it went.</summary>
internal interface ISocketClient
{
    ISocketAssociation? Association { get; }

    /// <summary>When a connect that still hangs is dropped for one last try, or <see cref="Time.Never"/>.</summary>
    long LastTryAt { get; }

    /// <summary>When a socket is wanted: past, future or <see cref="Time.Never"/>.</summary>
    long ConnectAt(long now);

    /// <summary>A connect begins now, to the endpoint that this returns.</summary>
    Endpoint TakeTarget(long now);

    void OnOutcome(SocketOutcome outcome, long now);

    void OnStateChanged(WireState previous, WireState current);
}

/// <summary>Runs handshakes through a socket that has no association to greet for.</summary>
internal interface ITunnelUser
{
    /// <summary>The peer may have lost the association, and a handshake is finding out.</summary>
    bool IsAssociationInDoubt { get; }

    bool HasSentThirdFlight { get; }

    void OnTunnelReady(in NetworkPath tunnel);

    void OnUnknownAssociation(in NetworkPath path, long now);
}

/// <summary>Takes what comes on a socket before it is greeted.</summary>
internal interface ITunnelHandler
{
    ISocketAssociation? FindAssociation(long id);

    bool ExpectsThirdFlight(long associationId, in NetworkPath path);

    void OnHandshakePacket(Span<byte> packet, in NetworkPath path, long now);

    /// <summary>Tells the caller that there is no such association.</summary>
    void ReportUnknownAssociation(long id, in NetworkPath path, long now);
}
