namespace Wire.Testing;

/// <summary>What can go wrong in a simulation. <see cref="Simulation.Count"/> says how often each did.</summary>
public enum Fault
{
    /// <summary>A packet was lost on its own.</summary>
    Loss,

    /// <summary>A packet was lost in a burst.</summary>
    BurstLoss,

    /// <summary>A datagram was sent twice.</summary>
    Duplication,

    /// <summary>A datagram arrived after one that was sent later.</summary>
    Reordering,

    /// <summary>A bit of a datagram was flipped.</summary>
    Corruption,

    /// <summary>A packet was over a link's size limit.</summary>
    Oversize,

    /// <summary>A datagram found a link's queue full.</summary>
    QueueOverflow,

    /// <summary>A datagram found a socket's receive buffer full.</summary>
    BufferOverflow,

    /// <summary>A packet met a partition.</summary>
    Partition,

    /// <summary>A datagram met a link or a NAT that blocks UDP.</summary>
    UdpBlocked,

    /// <summary>A segment of an open connection met a link that blocks TCP.</summary>
    TcpBlocked,

    /// <summary>A connect got no answer and had to try again.</summary>
    HangingConnect,

    /// <summary>A connect was refused.</summary>
    RefusedConnect,

    /// <summary>A socket took fewer bytes than it had room for.</summary>
    ShortWrite,

    /// <summary>A socket returned fewer bytes than it held.</summary>
    SplitRead,

    /// <summary>The network reset a connection.</summary>
    Reset,

    /// <summary>A connection silently stopped carrying.</summary>
    Stall,

    /// <summary>A UDP socket was mapped to another port, or a NAT forgot its bindings.</summary>
    NatRebinding,

    /// <summary>A node crashed.</summary>
    Crash,

    /// <summary>A node was started again with its port and key.</summary>
    Restart,

    /// <summary>A node was paused.</summary>
    Pause,

    /// <summary>A datagram came faster than <see cref="Link.PolicedBitsPerSecond"/> allows.</summary>
    Policing,

    /// <summary>A NAT dropped a packet for which it had no binding, or which its filter refused.</summary>
    NatFiltering,

    /// <summary>A NAT that does not hairpin dropped a packet from inside to its own outside address.</summary>
    NoHairpin,

    /// <summary>A NAT gave a socket another port because of <see cref="NatOptions.AcceptsStrayPackets"/>.</summary>
    NatPortClash,

    /// <summary>A datagram with a small time to live ended at a router.</summary>
    HopLimit,

    /// <summary>A host moved to another network.</summary>
    Move,
}
