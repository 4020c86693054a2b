namespace Wire.Testing.Tests.FieldFaults;

/// <summary>What still works between StopReceivingAsync and disposal.</summary>
public class RefusingNodeTests
{
    [Fact]
    public Task Node_still_takes_its_own_requests() => Simulation.RunAsync(1, async sim =>
    {
        WireNode node = sim.StartNode(new() { InlineReceiver = message => message.TryReply([7]) });

        await node.StopReceivingAsync();

        (await node.Self.RequestAsync(new byte[1])).ToArray().Should().Equal(7);
    });

    [Theory]
    [InlineData(false, false)]
    [InlineData(true, false)]
    [InlineData(false, true)]
    [InlineData(true, true)]
    public Task Senders_socket_stays_open_and_brings_the_close(bool udpIsBlocked, bool goesOnSending) => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Stage.Clear with { BlocksUdp = udpIsBlocked });
        (Actor alice, Actor bob) = stage.StartPair(new() { MaxUdpMessageSize = 0 });
        Flow flow = await alice.ConnectAsync(bob);
        await flow.Handle.OpenSocketAsync();
        await bob.Node.StopReceivingAsync();

        await flow.SendAsync();
        await (goesOnSending ? bob.FlowTo(alice).TrickleAsync(8.4) : stage.Seconds(8.4));
        alice.States.Should().Equal(WireState.UsingTcp);
        await bob.Node.DisposeAsync();
        await flow.SettleAsync();

        flow.HandedBack.Should().Equal((1, WireError.PeerLeft, false));
    });

    [Fact]
    public Task Disposal_reaches_a_peer_that_is_sending_where_only_tcp_passes() => Stage.RunAsync(seeds: 12, script: async stage =>
    {
        stage.Network.SetLinks(Stage.OnlyTcp with { SplitReads = 0.5 });
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = await bob.ConnectAsync(alice);
        Task leaving = LeaveAsync();
        while (!leaving.IsCompleted && flow.Handle.Liveness == Liveness.Alive)
        {
            await flow.SendAsync();
            await stage.Seconds(0.0005);
        }

        await stage.UntilAsync(() => flow.HandedBack.Count > 0);
        flow.HandedBack[0].Should().Be((flow.Arrived.Count, WireError.PeerLeft, false));

        async Task LeaveAsync()
        {
            await stage.UpToSeconds(0.1);
            await alice.Node.DisposeAsync();
        }
    });

    [Fact]
    public Task Peer_that_restarts_just_in_time_is_not_given_up_in_mid_handshake() => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Stage.Clear with { Delay = TimeSpan.FromMilliseconds(400) });
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = await alice.ConnectAsync(bob);
        await stage.Seconds(2);
        stage.Simulation.Crash(bob.Node);
        await flow.SendAsync();
        await stage.Seconds(7.9);
        stage.Restart(bob);
        await flow.SettleAsync();

        flow.ShouldHaveHandedBack(first: 1, count: 1, WireError.PeerRestarted);
    });
}
