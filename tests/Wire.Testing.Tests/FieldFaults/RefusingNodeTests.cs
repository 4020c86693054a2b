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
    [InlineData(false)]
    [InlineData(true)]
    public Task Senders_socket_stays_open_and_brings_the_close(bool udpIsBlocked) => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Stage.Clear with { BlocksUdp = udpIsBlocked });
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = await alice.ConnectAsync(bob);
        await flow.Handle.OpenSocketAsync();
        await bob.Node.StopReceivingAsync();

        await flow.SendAsync();
        await stage.Seconds(8.4);
        alice.States.Should().Equal(WireState.UsingTcp);
        await bob.Node.DisposeAsync();
        await flow.SettleAsync();

        flow.HandedBack.Should().Equal((1, WireError.PeerLeft, false));
    });
}
