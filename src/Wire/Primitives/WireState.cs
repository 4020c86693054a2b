namespace Wire;

/// <summary>Which carrier takes a handle's messages. They stay whole and in order through every change.</summary>
public enum WireState
{
    /// <summary>There is no socket, or one is still connecting.</summary>
    UsingUdp,

    /// <summary>A socket is open. It takes large messages, and the rest too while UDP does not work.</summary>
    UsingTcp,

    /// <summary>This side has asked to close the socket, and waits for the peer to do so.</summary>
    UsingUdpWaitingForTcpDisconnect,

    /// <summary>The peer has asked to close the socket, and this side finishes writing first.</summary>
    UsingUdpWaitingToDisconnect,
}

/// <summary>What is known of whether a peer runs.</summary>
public enum Liveness
{
    /// <summary>
    /// There is no association: none was needed yet, it closed in order, or the peer has just restarted.
    /// </summary>
    Unknown,

    /// <summary>
    /// It answered when it was last asked. Set <see cref="WireNodeHandle.KeepAlive"/> to go on asking.
    /// </summary>
    Alive,

    /// <summary>An answer from it has been awaited for three tenths of <see cref="WireOptions.DeadAfter"/>.</summary>
    Suspected,

    /// <summary>It stayed silent, left or refused this node. A send tries it again.</summary>
    Dead,
}
