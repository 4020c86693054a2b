using Wire.Sockets;
using static Wire.WireState;

namespace Wire.Tests.Sockets;

public class WireStateMachineTests
{
    [Fact]
    public void These_transitions_exist_and_no_others()
    {
        IEnumerable<(WireState, SocketEvent, WireState)> moves =
            from state in Enum.GetValues<WireState>()
            from happened in Enum.GetValues<SocketEvent>()
            let next = WireStateMachine.Next(state, happened)
            where next != state
            select (state, happened, next);

        moves.Should().Equal(
            (UsingUdp, SocketEvent.Greeted, UsingTcp),
            (UsingTcp, SocketEvent.Leaving, UsingUdpWaitingForTcpDisconnect),
            (UsingTcp, SocketEvent.DisconnectArrived, UsingUdpWaitingToDisconnect),
            (UsingTcp, SocketEvent.Closed, UsingUdp),
            (UsingUdpWaitingForTcpDisconnect, SocketEvent.DisconnectArrived, UsingUdp),
            (UsingUdpWaitingForTcpDisconnect, SocketEvent.Closed, UsingUdp),
            (UsingUdpWaitingToDisconnect, SocketEvent.WriterEmptied, UsingUdp),
            (UsingUdpWaitingToDisconnect, SocketEvent.Closed, UsingUdp));
    }
}
