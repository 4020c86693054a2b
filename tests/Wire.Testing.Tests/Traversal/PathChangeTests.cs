using System.Net;
using Wire.Testing.Tests.FieldFaults;

namespace Wire.Testing.Tests.Traversal;

/// <summary>A punched path is kept, left when it dies, and found again, and the application can watch.</summary>
public class PathChangeTests
{
    private static readonly bool[] Either = [true, false];

    public enum Mishap
    {
        RouterRestarts,
        HostMoves,
        HostGoesPublic,
    }

    public static IEnumerable<object[]> Mishaps =>
        from mishap in Enum.GetValues<Mishap>()
        from toCaller in Either
        from toSender in Either
        select new object[] { mishap, toCaller, toSender };

    [Fact]
    public Task Moves_under_load_lose_and_reorder_nothing() => Stage.RunAsync(async stage =>
    {
        Link narrow = Stage.Clear with { BitsPerSecond = 2_000_000, QueueBytes = 30_000 };
        stage.Network.SetLinks(narrow);
        Pair pair = await Pair.MeetAsync(stage, stage.Home(), stage.Home());
        Task load = Task.WhenAll(pair.Forth.SendMixedAsync(rounds: 12), pair.Back.SendMixedAsync(rounds: 12));

        await pair.ShouldGoDirectAsync();
        await stage.UpToSeconds(0.5);
        stage.SetLink(pair.Alice, pair.Bob, Stage.Cut);
        await stage.UntilAsync(() => pair.IsRelayed, withinSeconds: 4);
        stage.SetLink(pair.Alice, pair.Bob, narrow);
        pair.Forth.Handle.QueuedBytes.Should().BePositive();
        await pair.ShouldGoDirectAsync(withinSeconds: 7);

        await load;
        await stage.AllShouldArriveAsync();
    }, seeds: 1);

    [Fact]
    public Task Events_tell_each_route_in_turn() => Stage.RunAsync(async stage =>
    {
        Pair pair = await Pair.MeetDirectlyAsync(stage, stage.Home(), stage.Home());
        stage.SetLink(pair.Alice, pair.Bob, Stage.Cut);
        await pair.TalkAsync(seconds: 4);
        stage.SetLink(pair.Alice, pair.Bob, Stage.Clear);
        await pair.TalkAsync(seconds: 7);

        foreach (List<RouteChangedEventArgs> routes in new[] { pair.AlicesRoutes, pair.BobsRoutes })
        {
            routes.Select(change => change.Current.IsDirect).Should().Equal(false, true, false, true);
            routes.Skip(1).Select(change => change.Previous).Should().Equal(routes.SkipLast(1).Select(change => change.Current));
            routes[0].Previous.Should().Match<SourceRoute>(none => !none.IsDirect && none.Relays.Count == 0 && none.EndPoint == null);
            routes[^1].Current.Should().BeSameAs(routes[^1].Handle.Route);
        }
    });

    [Fact]
    public Task Idle_binding_is_kept_with_a_few_packets() => Stage.RunAsync(async stage =>
    {
        var nat = new NatOptions { BindingTimeout = TimeSpan.FromSeconds(20) };
        Pair pair = await Pair.MeetDirectlyAsync(
            stage, stage.HostBehind(nat), stage.HostBehind(nat), options: new() { IdleTimeout = TimeSpan.FromHours(1) });
        await stage.Seconds(10);
        int changes = pair.RouteChanges;

        // A link that duplicates every datagram counts them all.
        stage.SetLink(pair.Alice, pair.Bob, Stage.Clear with { Duplication = 1 });
        await stage.Seconds(300);

        stage.Simulation.Count(Fault.Duplication).Should().BeInRange(30, 42, "a ping and its ack cross every 15 s");
        await Task.WhenAll(pair.Forth.SendAsync(), pair.Back.SendAsync(), stage.Seconds(0.02));
        stage.Flows.Should().OnlyContain(flow => flow.Arrived.Count == flow.Sent);
        pair.RouteChanges.Should().Be(changes);
    }, seeds: 1);

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task Idle_pair_closes_and_lets_the_tickets_relay_go(bool isPunched) => Stage.RunAsync(async stage =>
    {
        Actor relay = stage.StartRelay(), bob = await stage.JoinAsync(stage.Home(), relay);
        Actor alice = stage.StartWithSeeds(isPunched ? stage.Home() : stage.HostBehind(NatOptions.Symmetric), []);
        Pair pair = await Pair.MeetAsync(stage, alice, bob);
        await pair.TalkAsync(seconds: 1);

        await stage.Seconds(55);
        (pair.IsDirect, pair.IsRelayed).Should().Be((isPunched, !isPunched));
        await stage.Seconds(15);
        (pair.IsDirect, pair.IsRelayed).Should().Be((false, false));

        await stage.Seconds(70);
        int turns = alice.Turns;
        await stage.Seconds(100);
        alice.Turns.Should().Be(turns, "she has nothing left to keep");
        stage.ShouldHaveNoDeaths();
    }, seeds: 1);

    [Theory]
    [InlineData(true, 0)]
    [InlineData(false, 0)]
    [InlineData(true, 150)]
    [InlineData(false, 150)]
    public Task Dead_direct_path_gives_way_to_the_tickets_relay(bool callerSends, int afterSeconds) => Stage.RunAsync(async stage =>
    {
        Actor bob = await stage.JoinAsync(stage.Home(), stage.StartRelay());
        Pair pair = await Pair.MeetAsync(stage, stage.StartWithSeeds(stage.Home(), []), bob);
        Flow flow = callerSends ? pair.Forth : pair.Back;
        await pair.ShouldGoDirectAsync();
        for (int second = 0; second <= afterSeconds; second += 10)
        {
            await Task.WhenAll(flow.SendAsync(), stage.Seconds(10));
        }

        stage.SetLink(pair.Alice, pair.Bob, Stage.Cut);
        await flow.SendAsync();

        await flow.ShouldArriveAsync(withinSeconds: 3);
        stage.SetLink(pair.Alice, pair.Bob, Stage.Clear);
        await pair.ShouldGoDirectAsync(withinSeconds: 7);
    }, seeds: 1);

    [Theory]
    [MemberData(nameof(Mishaps))]
    public Task Traffic_goes_on_within_seconds_and_is_direct_again(Mishap mishap, bool toCaller, bool toSender) =>
        Stage.RunAsync(async stage =>
        {
            var nat = new NatOptions { PreservesPorts = false };
            Pair pair = await Pair.MeetDirectlyAsync(stage, stage.HostBehind(nat), stage.HostBehind(nat));
            SimulatedHost struck = (toCaller ? pair.Alice : pair.Bob).Host;
            Flow flow = toCaller == toSender ? pair.Forth : pair.Back;
            await stage.UpToSeconds(10);

            if (mishap == Mishap.RouterRestarts)
            {
                struck.Nat.ForgetBindings();
            }
            else
            {
                struck.MoveTo(mishap == Mishap.HostMoves ? stage.Network.AddNat(nat) : null);
            }

            await flow.SendAsync();
            await flow.ShouldArriveAsync(withinSeconds: 5);
            await flow.TrickleAsync(seconds: 7);
            pair.IsDirect.Should().BeTrue();
            (toCaller ? pair.Back : pair.Forth).Handle.Route.EndPoint.Address.Should().Be(struck.Nat?.Address ?? struck.Address);
            await stage.AllShouldArriveAsync();
        }, seeds: 1);

    [Fact]
    public Task Punch_that_stray_packets_have_spoilt_succeeds_once_the_router_forgets_them() => Stage.RunAsync(async stage =>
    {
        var careless = new NatOptions { AcceptsStrayPackets = true };
        Pair pair = await Pair.MeetDirectlyAsync(stage, stage.HostBehind(careless), stage.HostBehind(careless));
        pair.Forth.Handle.KeepAlive = true;

        // She sends from the new place before she can know that she has moved.
        pair.Alice.Host.MoveTo(stage.Network.AddNat(careless));
        await pair.Forth.SendAsync();
        await pair.Forth.ShouldArriveAsync(withinSeconds: 5);

        await pair.ShouldGoDirectAsync(withinSeconds: 70);
        stage.ShouldHaveMet(Fault.NatPortClash);
    }, seeds: 1);

    [Fact]
    public Task Public_node_follows_a_punched_peer_whose_router_restarts() => Stage.RunAsync(async stage =>
    {
        Pair pair = await Pair.MeetDirectlyAsync(stage, stage.Network.AddHost(), stage.HostBehind(NatOptions.Symmetric));
        await stage.Seconds(2);

        pair.Bob.Host.Nat.ForgetBindings();
        await pair.Back.SendAsync();

        await pair.Back.ShouldArriveAsync(withinSeconds: 2);
        await pair.ShouldGoDirectAsync();
    });

    [Fact]
    public Task Pair_outlasts_a_move_of_both_hosts() => Stage.RunAsync(async stage =>
    {
        Pair pair = await Pair.MeetDirectlyAsync(stage, stage.Home(), stage.Home());

        pair.Alice.Host.MoveTo(stage.Network.AddNat());
        pair.Bob.Host.MoveTo(stage.Network.AddNat());
        await pair.TalkAsync(seconds: 10);

        pair.IsDirect.Should().BeTrue();
        await stage.AllShouldArriveAsync();
    });

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task Laptop_goes_from_the_same_home_to_an_office_and_back(bool laptopDials) => Stage.RunAsync(async stage =>
    {
        SimulatedNat home = stage.Network.AddNat();
        Pair pair = await Pair.MeetDirectlyAsync(stage, home.AddHost(), home.AddHost());
        Actor laptop = laptopDials ? pair.Alice : pair.Bob;

        laptop.Host.MoveTo(stage.Network.AddNat(NatOptions.Office));
        await Task.WhenAll(pair.TalkAsync(seconds: 8), stage.UntilAsync(() => pair.IsRelayed, withinSeconds: 6));
        laptop.Node.Nat.Should().Be(NatKind.UdpBlocked);

        laptop.Host.MoveTo(home);
        await Task.WhenAll(pair.TalkAsync(seconds: 10), pair.ShouldGoDirectAsync(withinSeconds: 10));
        laptop.Node.ObservedEndPoint.Address.Should().Be(home.Address);
        await stage.AllShouldArriveAsync();
    }, seeds: 1);

    [Fact]
    public Task Relayed_pair_goes_direct_soon_after_a_move_makes_that_possible() => Stage.RunAsync(async stage =>
    {
        Pair pair = await Pair.MeetAsync(stage, stage.Home(), stage.HostBehind(NatOptions.Symmetric));
        pair.Forth.Handle.KeepAlive = true;
        await stage.Seconds(100);

        pair.Bob.Host.MoveTo(stage.Network.AddNat());

        await pair.ShouldGoDirectAsync(withinSeconds: 6);
    });

    [Fact]
    public Task Direct_pair_does_not_need_its_relay() => Stage.RunAsync(async stage =>
    {
        Actor relay = stage.StartRelay();
        Pair pair = await Pair.MeetDirectlyAsync(stage, stage.Home(), stage.Home(), relay);
        int changes = pair.RouteChanges;

        stage.Simulation.Crash(relay.Node);
        await pair.TalkAsync(seconds: 15);
        await stage.Seconds(50);

        await pair.ShouldCarryEverythingAsync();
        pair.RouteChanges.Should().Be(changes);
    }, seeds: 1);

    [Fact]
    public Task Own_addresses_and_ticket_follow_an_idle_host() => Stage.RunAsync(async stage =>
    {
        Actor laptop = await stage.JoinAsync(stage.Home(), [stage.StartRelay(), stage.StartRelay()]);
        WireNode node = laptop.Node;
        AddressChangedEventArgs last = null;
        node.AddressChanged += (_, change) => last = change;
        (NatOptions, NatKind)[] places =
        [
            (NatOptions.Symmetric, NatKind.EndpointDependent),
            (null, NatKind.None),
            (NatOptions.Office, NatKind.UdpBlocked),
            (NatOptions.HomeRouter, NatKind.EndpointIndependent),
        ];

        foreach ((NatOptions nat, NatKind kind) in places)
        {
            string ticket = node.Ticket;
            await stage.UpToSeconds(5);
            laptop.Host.MoveTo(nat is null ? null : stage.Network.AddNat(nat));
            await stage.Seconds(6);

            IPAddress outside = kind == NatKind.UdpBlocked ? null : laptop.Host.Nat?.Address ?? laptop.Host.Address;
            (node.Address.EndPoint.Address, node.ObservedEndPoint?.Address, node.Nat).Should().Be((laptop.Host.Address, outside, kind));
            (last.Address, last.ObservedEndPoint, last.Nat, last.Ticket)
                .Should().Be((node.Address, node.ObservedEndPoint, kind, node.Ticket));
            node.Ticket.Should().NotBe(ticket);
            node.Self.Address.Should().Be(node.Address);
        }

        last = null;
        await stage.Seconds(100);
        last.Should().BeNull("nothing has changed");
    });

    [Fact]
    public Task Idle_host_that_has_noticed_its_move_is_reached_at_once() => Stage.RunAsync(async stage =>
    {
        Actor bob = await stage.JoinAsync(stage.Home(), stage.StartRelay());
        await stage.UpToSeconds(60);
        bob.Host.MoveTo(stage.Network.AddNat());
        await stage.UntilAsync(() => bob.Host.Nat.Address.Equals(bob.Node.ObservedEndPoint?.Address), withinSeconds: 3);
        TimeSpan began = stage.Simulation.Elapsed;

        await Pair.MeetAsync(stage, stage.StartWithSeeds(stage.Home(), []), bob);

        (stage.Simulation.Elapsed - began).TotalSeconds.Should().BeLessThan(0.75);
    }, seeds: 4);

    [Fact]
    public Task Observed_endpoint_follows_a_router_that_restarts() => Stage.RunAsync(async stage =>
    {
        Actor node = await stage.JoinAsync(stage.HostBehind(new() { PreservesPorts = false }), stage.StartRelay());
        IPEndPoint before = node.Node.ObservedEndPoint;
        node.Node.Nat.Should().Be(NatKind.Unclassified, "one seed cannot tell the kind");

        node.Host.Nat.ForgetBindings();

        await stage.UntilAsync(() => node.Node.ObservedEndPoint is { } seen && seen.Port != before.Port, withinSeconds: 4);
    });
}
