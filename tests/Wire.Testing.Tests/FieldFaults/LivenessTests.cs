namespace Wire.Testing.Tests.FieldFaults;

public class LivenessTests
{
    [Fact]
    public Task Peer_stays_alive_when_pings_are_lost_while_data_flows() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = await alice.ConnectAsync(bob);
        flow.Handle.KeepAlive = true;
        await flow.Handle.OpenSocketAsync();
        stage.Network.SetLinks(Stage.OnlyTcp);
        Task ping = flow.Handle.PingAsync();
        await flow.TrickleAsync(25);

        (await Assert.ThrowsAsync<WireException>(() => ping)).Error.Should().Be(WireError.PathUnavailable);
        await stage.AllShouldArriveAsync();
        stage.ShouldHaveMet(Fault.UdpBlocked);
        stage.Actors.Should().AllSatisfy(actor => actor.Verdicts.Should().Equal(Liveness.Alive));
    });

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public Task Node_paused_for_longer_than_DeadAfter_asks_before_it_declares_anyone_dead(bool hasSocket) => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = await alice.ConnectAsync(bob);
        await (hasSocket ? flow.Handle.OpenSocketAsync() : Task.CompletedTask);

        // The message is lost, so that an answer is owed and none waits in the socket on waking.
        stage.Network.Partition(bob.Host);
        await flow.SendAsync(3);
        await stage.Seconds(1);
        stage.Simulation.Pause(alice.Node, TimeSpan.FromSeconds(30));
        await stage.Seconds(30);
        flow.Arrived.Should().HaveCount(1);
        stage.Network.Heal();

        await stage.AllShouldArriveAsync();
        alice.Associations.Should().Be(1);
    });

    [Fact]
    public Task Node_that_was_given_up_while_paused_learns_so_and_carries_on() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Flow[] flows = [await alice.ConnectAsync(bob), await bob.ConnectAsync(alice)];
        stage.Simulation.Pause(alice.Node, TimeSpan.FromSeconds(15));
        await flows[1].SendAsync(3);
        await stage.Seconds(16);
        flows[1].ShouldHaveHandedBack(first: 1, count: 3, WireError.PeerSilent);

        await Task.WhenAll(flows.Select(flow => flow.SendMixedAsync()));
        await flows[0].ShouldArriveAsync();
        await flows[1].SettleAsync();
        flows[1].HandedBack.Should().HaveCount(3);
    });

    [Theory]
    [InlineData(1_000, false)]
    [InlineData(Flow.Large, false)]
    [InlineData(Flow.Large, true)]
    public Task Reader_that_stops_makes_the_sender_wait_in_bounded_memory(int size, bool udpIsBlocked) => Stage.RunAsync(async stage =>
    {
        const int Bound = 256 * 1024;
        stage.Network.SetLinks(Stage.Clear with { BlocksUdp = udpIsBlocked });
        (Actor alice, Actor bob) = stage.StartPair(new() { MaxQueuedBytes = Bound, ReceiveBudget = 4 * Bound });
        Flow flow = await alice.ConnectAsync(bob);
        bob.StopReading();
        Task sending = flow.SendAsync(2_000_000 / size, size);
        await stage.Seconds(90);

        sending.IsCompleted.Should().BeFalse();
        flow.Handle.QueuedBytes.Should().BeInRange(Bound - size - 4, Bound);
        ((long)flow.Sent * size).Should().BeLessThan(3 * Bound, "the rest of what was accepted is at the reader");
        alice.Verdicts.Should().Equal(Liveness.Alive);

        bob.ResumeReading();
        await sending;
        await stage.AllShouldArriveAsync();
    });
}
