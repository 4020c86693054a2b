namespace Wire.Sockets;

internal enum SocketEvent
{
    /// <summary>A socket's greeting completes, whoever opened it.</summary>
    Greeted,

    /// <summary>Evicted, idle, or disconnected by the application.</summary>
    Leaving,

    DisconnectArrived,

    WriterEmptied,

    /// <summary>The peer's close, an error, a stall, a deadline, or the end of the association.</summary>
    Closed,
}

/// <summary>The four states of a handle. Data may go by TCP in one of them only.</summary>
internal static class WireStateMachine
{
    public static WireState Next(WireState state, SocketEvent happened) => (state, happened) switch
    {
        (WireState.UsingUdp, SocketEvent.Greeted) => WireState.UsingTcp,

        // The DisconnectMessage goes behind whatever the writer still holds.
        (WireState.UsingTcp, SocketEvent.Leaving) => WireState.UsingUdpWaitingForTcpDisconnect,
        (WireState.UsingTcp, SocketEvent.DisconnectArrived) => WireState.UsingUdpWaitingToDisconnect,
        (WireState.UsingUdpWaitingToDisconnect, SocketEvent.WriterEmptied) => WireState.UsingUdp,

        // The two DisconnectMessages crossed.
        (WireState.UsingUdpWaitingForTcpDisconnect, SocketEvent.DisconnectArrived) => WireState.UsingUdp,

        // PeerSocket then has the unacknowledged bytes marked as lost.
        (_, SocketEvent.Closed) => WireState.UsingUdp,
        _ => state,
    };
}
