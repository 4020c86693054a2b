using Wire.Peers;
using Wire.Platform;

namespace Wire.Routing;

/// <summary>A socket that carries handshake packets, before it is greeted.</summary>
internal interface ITunnel
{
    void Send(ReadOnlySpan<byte> packet);

    /// <summary>It leads nowhere useful, so its owner should close it.</summary>
    void Break();
}

/// <summary>One way for a packet to come or go: straight by UDP, through a relay, or inside a socket.</summary>
/// <param name="Path">Where the far node is. Through a relay, that is the relay's word, or a hint for the relay.</param>
/// <param name="Relay">The node in between.</param>
/// <param name="Far">The far node, for the relay.</param>
/// <param name="Tunnel">The socket.</param>
internal readonly record struct Route(DatagramPath Path, Peer? Relay = null, NodeId Far = default, ITunnel? Tunnel = null)
{
    public Endpoint Remote => Path.Remote;

    public bool IsDirect => Relay is null && Tunnel is null;

    /// <summary>Whom to charge for what comes this way. What a relay says of the far node, or advertises, proves nothing.</summary>
    public Endpoint Sender => Relay is null ? Remote : Relay.Association?.Datagrams.Paths.Current?.Remote ?? default;

    /// <summary>A relay's own leg must be direct. Otherwise routes could lead through each other, and hold each other open.</summary>
    public bool IsUsable => Relay is null || Relay.Association?.Datagrams.Paths.Current is { IsDirect: true };

    public static Route To(Endpoint remote) => new(new DatagramPath(remote));

    /// <summary>Through a relay, only the node that the relay names can be at the far end.</summary>
    public bool MayLeadTo(NodeId id) => Relay is null || Far == id;

    /// <summary>Whether both lead to the same place the same way, whichever local address they use.</summary>
    public bool IsSameWay(in Route other) =>
        Relay == other.Relay && Tunnel == other.Tunnel && (Relay is null ? Remote == other.Remote : Far == other.Far);

    public override string ToString() => Relay is null ? Remote.ToString() : $"{Remote} via {Relay.Address}";
}
