using Wire.Associations;
using Wire.Handshakes;
using Wire.Sockets;

namespace Wire.Peers;

/// <summary>Keeps the node's view of its peers.</summary>
internal interface IPeerHost
{
    /// <inheritdoc cref="WireNode.LastPeerError"/>
    WireException? LastPeerError { get; set; }

    /// <summary>An active peer has work or an association, so it must not be collected.</summary>
    void SetActive(Peer peer, bool isActive);

    /// <summary>A peer has run while the node is stopping, so its queues may have drained.</summary>
    void OnDrainProgress();
}

/// <summary>
/// The parts that all of a node's peers use. Only <see cref="Peer"/>'s constructor reads this, and gives each of its
/// own parts what that one needs.
/// </summary>
/// <param name="Host">Has the peers.</param>
/// <param name="Associations">Has their associations.</param>
/// <param name="Factory">Makes those.</param>
/// <param name="Handshakes">Carries dials.</param>
/// <param name="Sockets">Opens sockets.</param>
/// <param name="Forwarder">Takes relay frames.</param>
/// <param name="Own">Knows where this node is.</param>
/// <param name="Admits">The application's <see cref="WireOptions.Admit"/>. It never throws.</param>
/// <param name="CreateListener">Joins a new peer to the application.</param>
internal sealed record SharedParts(
    IPeerHost Host,
    AssociationTable Associations,
    AssociationFactory Factory,
    HandshakeManager Handshakes,
    SocketManager Sockets,
    RelayForwarder Forwarder,
    OwnAddresses Own,
    Func<NodeAddress, bool> Admits,
    Func<Peer, IPeerListener> CreateListener);
