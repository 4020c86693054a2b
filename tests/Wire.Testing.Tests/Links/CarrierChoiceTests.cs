using Wire.Testing.Tests.FieldFaults;
using Wire.Testing.Tests.Routing;
using Wire.Testing.Tests.Streams;

namespace Wire.Testing.Tests.Links;

/// <summary>Which carrier takes which message.</summary>
public class CarrierChoiceTests
{
    [Fact]
    public Task Small_messages_go_by_udp_and_leave_the_socket_to_close_as_idle() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair(new() { SocketIdleTimeout = TimeSpan.FromSeconds(2) });
        Flow flow = await alice.ConnectAsync(bob);
        await flow.SendAsync(size: Flow.Huge);
        await flow.ShouldArriveAsync();
        long bySocket = flow.Statistics.Tcp.BytesSent;
        bySocket.Should().BeGreaterThan(Flow.Huge * 3 / 4);

        await flow.TrickleAsync(seconds: 3);

        flow.Statistics.Tcp.BytesSent.Should().Be(bySocket);
        alice.States.Should().HaveCount(3).And.EndWith(WireState.UsingUdp);
        await stage.AllShouldArriveAsync();
    });

    [Fact]
    public Task Small_messages_take_the_socket_while_udp_is_quiet_and_return_with_it() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = await alice.ConnectAsync(bob);
        await flow.Handle.OpenSocketAsync();

        stage.SetLink(alice, bob, Stage.OnlyTcp);
        await flow.SendAsync(10);
        await flow.ShouldArriveAsync(withinSeconds: 0.6);
        await flow.SendAsync();
        await flow.ShouldArriveAsync(withinSeconds: 0.05);

        stage.SetLink(alice, bob, Stage.Clear);
        await flow.TrickleAsync(seconds: 6);
        long bySocket = flow.Statistics.Tcp.BytesSent;
        await flow.TrickleAsync(seconds: 1);

        flow.Statistics.Tcp.BytesSent.Should().Be(bySocket);
        await stage.AllShouldArriveAsync();
    });

    [Fact]
    public Task Slow_first_answers_do_not_keep_bulk_off_the_socket_on_a_short_path() => Simulation.RunAsync(1, async sim =>
    {
        // A cold process makes the path seem this long.
        sim.Network.SetLinks(Bulk.Link(1_000, 40, 5));
        Bulk bulk = Bulk.OnEitherCarrier(sim);
        var opened = new TaskCompletionSource();
        bulk.Sender.StateChanged += (_, _) => opened.TrySetResult();
        await opened.Task;

        sim.Network.SetLinks(Bulk.Link(1_000, 0.4, 5));
        await sim.Seconds(0.1);

        bulk.Statistics.Tcp.BytesSent.Should().BeGreaterThan(bulk.Received / 2).And.BePositive();
    });

    [Fact]
    public Task Stalled_socket_holds_up_no_other_lane_and_is_still_noticed() => Simulation.RunAsync(1, async sim =>
    {
        sim.Network.SetLinks(Bulk.Link(100, 1, 20));
        Bulk bulk = Bulk.OnEitherCarrier(sim);
        int closed = 0;
        bulk.Sender.StateChanged += (_, change) => closed += change.Current == WireState.UsingUdp ? 1 : 0;
        await sim.Seconds(0.5);

        sim.HostOf(bulk.Sender).StallSockets().Should().Be(1);

        (await bulk.TimeRequestsAsync(50)).Should().BeLessThan(2);
        closed.Should().Be(0, "the requests ran beside the stalled socket");
        await bulk.TimeRequestsAsync(100);
        closed.Should().Be(1, "progress by UDP is not the socket's");
    });

    /// <summary>Some of these losses are found by a timer, in a turn in which the socket has already run.</summary>
    [Fact]
    public async Task Socket_takes_up_a_lost_datagram_at_once()
    {
        long lost = 0;
        for (double cutAt = 0.010; cutAt < 0.014; cutAt += 0.0002)
        {
            await Stage.RunAsync(async stage =>
            {
                Link link = Bulk.Link(50, 10, 50);
                stage.Network.SetLinks(link);
                (Actor alice, Actor bob) = stage.StartPair(new() { MaxUdpMessageSize = 10_000 });
                Flow flow = await alice.ConnectAsync(bob);
                await stage.Seconds(1);
                await flow.SendAsync(size: 45_000);
                await stage.Seconds(cutAt);
                stage.SetOneWayLink(alice, bob, link with { BlocksUdp = true });
                await stage.Seconds(0.0002);
                stage.SetOneWayLink(alice, bob, link);

                await flow.ShouldArriveAsync(withinSeconds: 0.042 - cutAt);
                lost += stage.Simulation.Count(Fault.UdpBlocked);
            }, seeds: 1);
        }

        lost.Should().BePositive();
    }

    [Theory]
    [InlineData(100, 50, 50)]
    [InlineData(20, 40, 500)]
    [InlineData(100, 5, 20)]
    [InlineData(2, 100, 1_000)]
    public Task Bulk_goes_by_tcp_on_a_clean_link_and_builds_no_long_queue(double megabits, double roundTrip, double queue) =>
        Simulation.RunAsync(1, async sim =>
        {
            sim.Network.SetLinks(Bulk.Link(megabits, roundTrip, queue));
            Bulk bulk = Bulk.OnEitherCarrier(sim);
            await sim.Seconds(4);

            Task<double> rate = bulk.MeasureAsync(20), request = bulk.TimeRequestsAsync(50);
            (await bulk.WatchCarriersAsync(20)).Should().NotContain("u");
            (await rate).Should().BeGreaterThan(0.9 * megabits);
            (await request).Should().BeLessThan((1.6 * roundTrip) + 10 + (100 / megabits));
        });

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public Task Bulk_moves_to_udp_on_a_lossy_link_and_stays(bool wasCleanAtFirst) => Simulation.RunAsync(1, async sim =>
    {
        Link clean = Bulk.Link(50, 50, 50);
        sim.Network.SetLinks(clean);
        Bulk bulk = Bulk.OnEitherCarrier(sim);
        await sim.Seconds(wasCleanAtFirst ? 3 : 0);

        sim.Network.SetLinks(clean with { Loss = 0.01 });
        await sim.Seconds(2);

        Task<double> rate = bulk.MeasureAsync(20);
        (await bulk.WatchCarriersAsync(20)).Should().NotContain("t");
        (await rate).Should().BeGreaterThan(42);
    });

    [Fact]
    public Task Loss_in_the_start_up_keeps_bulk_on_udp_though_the_trial_has_none() => Simulation.RunAsync(1, async sim =>
    {
        Link clean = Bulk.Link(10, 50, 100);
        sim.Network.SetLinks(clean with { Loss = 0.05 });
        Bulk bulk = Bulk.OnEitherCarrier(sim);
        while (bulk.Statistics.Retransmissions == 0)
        {
            await sim.Seconds(0.01);
        }

        sim.Network.SetLinks(clean);

        (await bulk.WatchCarriersAsync(20)).Should().MatchRegex("^u{40,}t+$");
    });

    [Fact]
    public Task Bulk_returns_to_tcp_when_the_loss_has_ended() => Simulation.RunAsync(1, async sim =>
    {
        sim.Network.SetLinks(Bulk.Link(10, 50, 100) with { Loss = 0.02 });
        Bulk bulk = Bulk.OnEitherCarrier(sim);
        await sim.Seconds(5);
        sim.Network.SetLinks(Bulk.Link(10, 50, 100));

        (await bulk.WatchCarriersAsync(60)).Should().MatchRegex("^u+t+$");
    });

    [Fact]
    public Task Bulk_leaves_a_socket_whose_buffers_cannot_fill_the_path() => Simulation.RunAsync(1, async sim =>
    {
        sim.Network.SetLinks(Bulk.Link(50, 80, 80));
        Bulk bulk = Bulk.OnEitherCarrier(sim, new() { SocketBufferSize = 64 * 1024 });

        (await bulk.WatchCarriersAsync(15)).Should().MatchRegex("^u+t{1,6}u+$");
        (await bulk.MeasureAsync(2)).Should().BeGreaterThan(42);
    });

    [Fact]
    public Task Link_that_keeps_changing_does_not_make_bulk_flap() => Simulation.RunAsync(1, async sim =>
    {
        Link clean = Bulk.Link(10, 50, 100);
        sim.Network.SetLinks(clean);
        Bulk bulk = Bulk.OnEitherCarrier(sim);
        string carriers = "";
        for (int change = 0; change < 40; change++)
        {
            sim.Network.SetLinks(clean with { Loss = change % 2 * 0.03 });
            carriers += await bulk.WatchCarriersAsync(2);
        }

        carriers.Zip(carriers.Skip(1)).Count(pair => pair.First != pair.Second).Should().BeInRange(1, 6, carriers);
    });

    [Theory]
    [InlineData(0.2, 0.2)]
    [InlineData(0.05, 0.05)]
    [InlineData(20, 0.5)]
    public Task Slow_socket_is_not_reset_as_stalled(double megabitsAtFirst, double megabits) => Simulation.RunAsync(1, async sim =>
    {
        sim.Network.SetLinks(Bulk.Link(megabitsAtFirst, 40, 1_000) with { BlocksUdp = true });
        Bulk bulk = Bulk.OnEitherCarrier(sim);
        List<WireState> states = [];
        bulk.Sender.StateChanged += (_, change) => states.Add(change.Current);
        await sim.Seconds(5);
        sim.Network.SetLinks(Bulk.Link(megabits, 40, 1_000) with { BlocksUdp = true });

        (await bulk.MeasureAsync(400)).Should().BeGreaterThan(0.75 * megabits);
        states.Should().Equal(WireState.UsingTcp);
    });

    [Fact]
    public Task Request_waits_little_behind_bulk_on_the_only_socket() => Simulation.RunAsync(1, async sim =>
    {
        sim.Network.SetLinks(Bulk.Link(10, 40, 1_000) with { BlocksUdp = true });
        Bulk bulk = Bulk.OnEitherCarrier(sim);
        await sim.Seconds(3);

        (await bulk.TimeRequestsAsync(40)).Should().BeLessThan(85);
        (await bulk.MeasureAsync(10)).Should().BeGreaterThan(9);
    });

    /// <summary>Each flush asks for a ping, and a pong that is taken for a later ping's makes the path seem short.</summary>
    [Theory]
    [InlineData(0.02)]
    [InlineData(0.08)]
    public Task Flushes_that_overlap_do_not_slow_a_socket(double secondsApart) => Simulation.RunAsync(1, async sim =>
    {
        sim.Network.SetLinks(Bulk.Link(20, 50, 300) with { BlocksUdp = true });
        long received = 0;
        WireNode receiver = sim.StartNode(new() { InlineReceiver = message => received += message.Payload.Length });
        WireNodeHandle handle = sim.StartNode().GetHandle(receiver.Address);
        await handle.SendAsync(new byte[3_000_000]);
        await handle.FlushAsync();
        for (int count = 0; count < 20; count++)
        {
            await handle.Lane(1).SendAsync(new byte[(int)(secondsApart * 2_300_000)]);
            _ = handle.FlushAsync();
            await sim.Seconds(secondsApart);
        }

        long before = received;
        _ = handle.SendManyAsync(1_000, 16_000, lane: 1);
        await sim.Seconds(4);

        ((received - before) * 8 / 4e6).Should().BeGreaterThan(17);
    });

    [Fact]
    public Task Socket_fills_a_path_that_has_become_longer() => Simulation.RunAsync(1, async sim =>
    {
        sim.Network.SetLinks(Bulk.Link(20, 10, 100) with { BlocksUdp = true });
        Bulk bulk = Bulk.OnEitherCarrier(sim);
        await sim.Seconds(3);

        sim.Network.SetLinks(Bulk.Link(20, 100, 100) with { BlocksUdp = true });
        await sim.Seconds(12);

        (await bulk.MeasureAsync(5)).Should().BeGreaterThan(17);
    });

    /// <summary>The socket sends again what is in flight by UDP, and the statuses of those datagrams come at once.</summary>
    [Fact]
    public Task Socket_that_takes_over_from_a_relay_does_not_take_the_path_for_a_short_one() => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Bulk.Link(20, 20, 100));
        (Actor alice, Actor bob) = stage.StartPair();
        await stage.StartRelayAsync(alice, bob);
        stage.SetLink(alice, bob, Stage.Cut);
        Flow flow = await alice.ConnectAsync(bob);
        flow.Handle.Route.Relays.Should().NotBeEmpty();
        Task sending = flow.SendAsync(16, Flow.Huge);
        await stage.Seconds(1);

        stage.SetLink(alice, bob, Bulk.Link(20, 50, 100) with { BlocksUdp = true });
        await stage.UntilAsync(() => flow.Handle.State == WireState.UsingTcp, withinSeconds: 20);
        await stage.Seconds(3);

        (flow.Statistics.Tcp.BytesSent * 8 / 3e6).Should().BeGreaterThan(14);
        await sending;
    }, seeds: 1);
}
