namespace Wire.Primitives;

/// <summary>A datagram's two ends. A wildcard <paramref name="Local"/> leaves the choice to the host.</summary>
/// <param name="Remote">The far end.</param>
/// <param name="Local">This host's address. Its port is always 0.</param>
internal readonly record struct AddressPair(Endpoint Remote, Endpoint Local = default);

/// <summary>A TCP socket that carries handshake packets, before it is greeted.</summary>
internal interface ITunnel
{
    void Send(ReadOnlySpan<byte> packet);

    /// <summary>It leads nowhere useful, so its owner should close it.</summary>
    void Break();
}

/// <summary>A peer that passes packets on for this node.</summary>
internal interface IRelay
{
    NodeAddress Address { get; }

    /// <summary>Where this node reaches the relay, by UDP or a socket. Null unless it does so directly.</summary>
    Endpoint? DirectEndpoint { get; }

    /// <summary>It forwards packets above the size that every relay does.</summary>
    bool TakesLargePackets { get; }

    /// <summary>How many things depend on it. While any does, its association is kept and watched.</summary>
    int Users { get; set; }

    /// <summary>Where the relay last said that it sees this node.</summary>
    Endpoint[] SeenAt { get; }

    /// <summary>Asks it to say that anew.</summary>
    void AskWhereSeen();

    void Send(in NetworkPath path, ReadOnlySpan<byte> packet);

    /// <summary>Pings it. Relayed packets are not acknowledged, so its death would otherwise go unnoticed.</summary>
    void CheckAlive(long now);
}

/// <summary>Sends a whole packet by any path.</summary>
internal interface IPacketSender
{
    void Send(in NetworkPath path, ReadOnlySpan<byte> packet);
}

/// <summary>How a packet comes or goes: directly by UDP, through a relay, or in a tunnel.</summary>
/// <param name="Addresses">
/// Where the far node is. Through a relay, that is what the relay reports, or a hint for it.
/// </param>
/// <param name="Relay">The node in between.</param>
/// <param name="Far">The far node, for the relay.</param>
/// <param name="Tunnel">The socket.</param>
internal readonly record struct NetworkPath(
    AddressPair Addresses, IRelay? Relay = null, NodeId Far = default, ITunnel? Tunnel = null)
{
    public Endpoint Remote => Addresses.Remote;

    public bool IsDirect => Relay is null && Tunnel is null;

    /// <summary>Whom to charge for what comes by it. What a relay says of the far node proves nothing.</summary>
    public Endpoint Sender => Relay is null ? Remote : Relay.DirectEndpoint ?? default;

    /// <summary>A relay must be reached directly, or paths could lead through each other and never close.</summary>
    public bool IsUsable => Relay is null || Relay.DirectEndpoint is not null;

    public bool IsRelayedWithLargePackets => Relay is { TakesLargePackets: true };

    public static NetworkPath To(Endpoint remote) => new(new AddressPair(remote));

    /// <summary>Through a relay, only the node that the relay names can be at the far end.</summary>
    public bool MayLeadTo(NodeId id) => Relay is null || Far == id;

    /// <summary>Whether both lead to the same place by the same means, whichever local address they use.</summary>
    public bool IsSameAs(in NetworkPath other) =>
        Relay == other.Relay && Tunnel == other.Tunnel && (Relay is null ? Remote == other.Remote : Far == other.Far);

    /// <summary>Gives a packet to the tunnel or the relay. Not for a direct path.</summary>
    public void SendIndirectly(ReadOnlySpan<byte> packet)
    {
        if (Tunnel is not null)
        {
            Tunnel.Send(packet);
        }
        else
        {
            Relay!.Send(this, packet);
        }
    }

    public override string ToString() => Relay is null ? Remote.ToString() : $"{Remote} via {Relay.Address}";
}
