namespace Wire;

/// <summary>What stands between a node and its peers, to judge by the addresses at which they see it.</summary>
public enum NatKind
{
    /// <summary>No peer has said where it sees this node.</summary>
    Unknown = 0,

    /// <summary>Peers see the node's own address. There may still be a firewall.</summary>
    None = 1,

    /// <summary>There is a NAT. To tell which kind, peers on two hosts must report.</summary>
    Unclassified = 2,

    /// <summary>
    /// Peers see the same address and port, as behind most home routers. Hole punching usually works.
    /// </summary>
    EndpointIndependent = 3,

    /// <summary>
    /// Each peer sees another port, as behind a symmetric NAT. Most peers that are behind a NAT too need a relay.
    /// </summary>
    EndpointDependent = 4,

    /// <summary>Peers are reached only by TCP.</summary>
    UdpBlocked = 5,
}
