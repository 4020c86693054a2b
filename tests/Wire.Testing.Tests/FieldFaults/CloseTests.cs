namespace Wire.Testing.Tests.FieldFaults;

/// <summary><see cref="WireNodeHandle.CloseAsync"/>.</summary>
public class CloseTests
{
    private static readonly TimeSpan Linger = new WireOptions().Linger;

    public static TheoryData<string> Carriers => ["both", "udp", "tcp"];

    [Theory]
    [MemberData(nameof(Carriers))]
    public Task Close_drains_tells_the_peer_and_later_sends_begin_anew(string carriers) => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        stage.SetLink(alice, bob, carriers switch { "udp" => Stage.OnlyUdp, "tcp" => Stage.OnlyTcp, _ => Stage.Clear });
        Flow flow = await alice.ConnectAsync(bob);
        flow.Handle.KeepAlive = true;
        await flow.SendMixedAsync(rounds: 3);

        await flow.Handle.CloseAsync();

        flow.Arrived.Should().HaveCount(flow.Sent);
        (flow.Handle.Liveness, flow.Handle.KeepAlive).Should().Be((Liveness.Unknown, false));
        await stage.UntilAsync(() => bob.HandleOf(alice).Liveness == Liveness.Unknown, withinSeconds: 0.1);
        await stage.Seconds(20);
        (alice.Associations, alice.Node.OpenSockets, bob.Node.OpenSockets).Should().Be((1, 0, 0));

        await flow.SendMixedAsync();
        await bob.FlowTo(alice).SendAsync();
        await stage.AllShouldArriveAsync();
        alice.Node.LastPeerError.Should().BeNull();
    });

    [Fact]
    public Task Close_waits_no_longer_than_the_linger_and_hands_back_the_rest() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = await alice.ConnectAsync(bob);
        stage.SetLink(alice, bob, Stage.Cut);
        Task request = flow.Handle.Lane(1).RequestAsync(new byte[1]).AsTask();
        Task[] senders = [.. Enumerable.Range(0, 8).Select(_ => flow.SendAsync(size: Flow.Huge))];
        TimeSpan began = stage.Simulation.Elapsed;

        await flow.Handle.CloseAsync();

        (stage.Simulation.Elapsed - began).Should().BeCloseTo(Linger, TimeSpan.FromMilliseconds(50));
        flow.ShouldHaveHandedBack(first: 1, count: 8, WireError.Closed);
        flow.HandedBack.Select(message => message.MayHaveArrived).Should().NotContain(true, "none has left whole");
        (await Assert.ThrowsAsync<WireException>(() => request)).Error.Should().Be(WireError.Closed);
        await Task.WhenAll(senders);
    });

    [Fact]
    public Task Peer_gets_back_what_the_closing_side_did_not_take() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = await bob.ConnectAsync(alice);
        Task sending = flow.SendAsync(2_000, size: 1_000);
        await stage.UntilAsync(() => flow.Arrived.Count > 10);

        await alice.HandleOf(bob).CloseAsync();

        await sending;
        await flow.SettleAsync();
        flow.HandedBack.Should().NotBeEmpty()
            .And.OnlyContain(message => message.Cause == WireError.PeerGaveUp && !message.MayHaveArrived);
    });

    [Fact]
    public Task Close_of_a_dead_unmet_or_own_handle_ends_at_once() => Stage.RunAsync(async stage =>
    {
        Actor alice = stage.Start(), dead = stage.Start(), unmet = stage.Start();
        WireNodeHandle toDead = (await alice.ConnectAsync(dead)).Handle;
        await dead.Node.DisposeAsync();
        await stage.UntilAsync(() => toDead.Liveness == Liveness.Dead);
        toDead.KeepAlive = true;
        await stage.UntilAsync(() => alice.Verdicts.Count(verdict => verdict == Liveness.Dead) == 2);
        Flow own = alice.FlowTo(alice);
        await own.SendAsync(3);

        Task closed = Task.WhenAll(toDead.CloseAsync(), alice.HandleOf(unmet).CloseAsync(), alice.Node.Self.CloseAsync());

        await stage.UntilAsync(() => closed.IsCompletedSuccessfully, withinSeconds: 0.01);
        await stage.Seconds(1);
        (toDead.Liveness, toDead.KeepAlive).Should().Be((Liveness.Dead, false));
        unmet.Associations.Should().Be(0);
        await own.ShouldArriveAsync();
    });

    [Fact]
    public Task Close_during_the_first_dial_delivers_what_waited_for_it() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = alice.FlowTo(bob);
        await flow.SendAsync(3);

        await Task.WhenAll(flow.Handle.CloseAsync(), flow.Handle.CloseAsync());

        flow.Arrived.Should().Equal(0, 1, 2);
        flow.Handle.Liveness.Should().Be(Liveness.Unknown);
    });

    [Fact]
    public Task Cancellation_ends_the_wait_but_not_a_close_that_has_begun() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = await alice.ConnectAsync(bob);
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => flow.Handle.CloseAsync(new(canceled: true)));
        await stage.Seconds(1);
        flow.Handle.Liveness.Should().Be(Liveness.Alive);

        stage.SetLink(alice, bob, Stage.Cut);
        await flow.SendAsync();
        using var patience = new CancellationTokenSource(Linger / 3, stage.Simulation.Time);
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => flow.Handle.CloseAsync(patience.Token));
        flow.HandedBack.Should().BeEmpty();

        await stage.Simulation.DelayAsync(Linger);
        flow.HandedBack.Should().Equal((1, WireError.Closed, true));
    });

    [Fact]
    public Task Close_ends_with_its_node_and_is_refused_afterwards() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = await alice.ConnectAsync(bob);
        stage.SetLink(alice, bob, Stage.Cut);
        await flow.SendAsync();

        await Task.WhenAll(flow.Handle.CloseAsync(), alice.Node.DisposeAsync().AsTask());

        flow.HandedBack.Should().ContainSingle();
        await Assert.ThrowsAsync<ObjectDisposedException>(() => flow.Handle.CloseAsync());
    });

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task Close_shuts_out_a_peer_that_is_no_longer_admitted(bool hearsClose) => Stage.RunAsync(async stage =>
    {
        bool admits = true;
        Actor alice = stage.Start(new WireOptions { Admit = _ => admits }), bob = stage.Start();
        Flow flow = await bob.ConnectAsync(alice);
        admits = false;
        stage.SetLink(alice, bob, hearsClose ? Stage.Clear : Stage.Cut);

        await alice.HandleOf(bob).CloseAsync();
        await stage.Seconds(0.1);
        stage.SetLink(alice, bob, Stage.Clear);
        await flow.SendAsync();
        await flow.SettleAsync();

        flow.Arrived.Should().Equal(0);
        flow.ShouldHaveHandedBack(first: 1, count: 1, WireError.Refused);
    });
}
