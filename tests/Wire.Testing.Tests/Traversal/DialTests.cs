using Wire.Testing.Tests.FieldFaults;

namespace Wire.Testing.Tests.Traversal;

/// <summary>Dialling by an id alone, and by a ticket.</summary>
public class DialTests
{
    [Fact]
    public Task Known_peer_is_found_by_id_without_a_relay() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        WireNodeHandle known = alice.HandleOf(bob);

        (await alice.Node.ConnectAsync(bob.Node.Id)).Should().BeSameAs(known);
        await stage.Seconds(100);

        (await bob.Node.ConnectAsync(alice.Node.Id.ToString())).Route.IsDirect.Should().BeTrue();
    });

    [Fact]
    public Task Id_is_found_at_the_one_relay_that_both_have() => Stage.RunAsync(async stage =>
    {
        Actor[] relays = [.. Enumerable.Range(0, 7).Select(_ => stage.StartRelay())];
        Actor alice = await stage.JoinAsync(stage.HostBehind(NatOptions.Symmetric), relays[..4]);
        Actor bob = await stage.JoinAsync(stage.HostBehind(NatOptions.Symmetric), relays[3..]);

        Pair pair = await Pair.MeetAsync(stage, alice, bob, bob.Node.Id.ToString());

        pair.Forth.Handle.Route.Relays.Single().Id.Should().Be(relays[3].Node.Id);
        await pair.ShouldCarryEverythingAsync();
    });

    [Fact]
    public Task Id_is_found_at_the_last_of_many_seeds() => Stage.RunAsync(async stage =>
    {
        Actor[] relays = [.. Enumerable.Range(0, 12).Select(_ => stage.StartRelay())];
        SimulatedHost near = stage.Home();
        stage.Network.SetLink(near, relays[^1].Host, Stage.Clear with { Delay = TimeSpan.FromMilliseconds(50) });
        Actor alice = await stage.JoinAsync(near, relays), bob = await stage.JoinAsync(stage.Home(), relays[^1]);

        (await alice.Node.ConnectAsync(bob.Node.Id)).Id.Should().Be(bob.Node.Id);
    }, seeds: 1);

    [Fact]
    public Task Id_that_no_shared_relay_knows_is_not_found_until_its_node_joins() => Stage.RunAsync(async stage =>
    {
        Actor relay = stage.StartRelay(), alice = await stage.JoinAsync(stage.Home(), relay);
        Actor bob = stage.StartWithSeeds(stage.Home(), ["later:9000"]);

        WireException error = await alice.Node.ConnectAsync(bob.Node.Id).ShouldFailAsync(WireError.PeerNotFound);

        error.Message.Should().Contain(bob.Node.Id.ToString());
        stage.Network.SetName("later", relay.Host.Address);
        await bob.Node.JoinAsync();
        await (await Pair.MeetAsync(stage, alice, bob, bob.Node.Id.ToString())).ShouldGoDirectAsync();
    });

    [Fact]
    public Task Id_with_nowhere_to_look_fails_at_once() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();

        await alice.Node.ConnectAsync(bob.Node.Id).ShouldFailAsync(WireError.PeerNotFound);

        stage.Simulation.Elapsed.TotalSeconds.Should().BeLessThan(0.01);
    });

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public Task Id_may_be_dialled_before_either_has_joined(bool fromOffice) => Stage.RunAsync(async stage =>
    {
        string[] seeds = [stage.StartRelay().AsSeed()];
        Actor alice = stage.StartWithSeeds(fromOffice ? stage.HostBehind(NatOptions.Office) : stage.Home(), seeds);
        Actor bob = stage.StartWithSeeds(stage.Home(), seeds);

        Pair pair = await Pair.MeetAsync(stage, alice, bob, bob.Node.Id.ToString());

        stage.Simulation.Elapsed.TotalSeconds.Should().BeLessThan(fromOffice ? 1.5 : 0.75);
        await pair.ShouldCarryEverythingAsync();
    }, seeds: 1);

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task Both_may_dial_at_once(bool shareRelay) => Stage.RunAsync(async stage =>
    {
        var careless = new NatOptions { AcceptsStrayPackets = true };
        Actor relay = stage.StartRelay(), alice = await stage.JoinAsync(stage.HostBehind(careless), relay);
        Actor bob = await stage.JoinAsync(stage.HostBehind(careless), shareRelay ? relay : stage.StartRelay());
        async Task DialAsync(Actor from, Actor to)
        {
            await stage.UpToSeconds(0.02);
            var flow = new Flow(stage, await from.Node.ConnectAsync(to.Node.Ticket));
            await flow.TrickleAsync(seconds: 3);
            flow.Handle.Route.IsDirect.Should().BeTrue();
        }

        await Task.WhenAll(DialAsync(alice, bob), DialAsync(bob, alice));

        await stage.AllShouldArriveAsync();
    }, seeds: 4);

    [Theory]
    [InlineData(true, false)]
    [InlineData(false, false)]
    [InlineData(false, true)]
    public Task Ticket_leads_through_a_relay_that_the_caller_never_met(bool hasSeeds, bool fromOffice) => Stage.RunAsync(async stage =>
    {
        Actor bob = await stage.JoinAsync(stage.Home(), stage.StartRelay());
        SimulatedHost near = fromOffice ? stage.HostBehind(NatOptions.Office) : stage.Home();
        Actor alice = await stage.JoinAsync(near, hasSeeds ? [stage.StartRelay()] : []);
        TimeSpan began = stage.Simulation.Elapsed;

        Pair pair = await Pair.MeetAsync(stage, alice, bob);

        (stage.Simulation.Elapsed - began).TotalSeconds.Should().BeLessThan(fromOffice ? 1 : 0.25);
        await pair.TalkAsync(seconds: 3);
        pair.IsDirect.Should().Be(!fromOffice);
        await pair.ShouldCarryEverythingAsync();
    }, seeds: 1);

    [Theory]
    [InlineData(true, true)]
    [InlineData(true, false)]
    [InlineData(false, true)]
    [InlineData(false, false)]
    public Task Handles_work_after_an_idle_close(bool callerSends, bool isPunched) => Stage.RunAsync(async stage =>
    {
        NatOptions nat = isPunched ? NatOptions.HomeRouter : NatOptions.Symmetric;
        Actor relay = stage.StartRelay(), bob = await stage.JoinAsync(stage.HostBehind(nat), relay);

        // Alice has his ticket, but he knows no relay of hers unless they share it.
        Actor alice = await stage.JoinAsync(stage.HostBehind(nat), callerSends ? [] : [relay]);
        Pair pair = await Pair.MeetAsync(stage, alice, bob);
        await pair.TalkAsync(seconds: 1);
        await stage.Seconds(200);
        (pair.IsDirect || pair.IsRelayed).Should().BeFalse("the association has closed");

        Flow flow = callerSends ? pair.Forth : pair.Back;
        await flow.SendAsync();

        await flow.ShouldArriveAsync(withinSeconds: 0.75);
        await pair.TalkAsync(seconds: 3);
        pair.IsDirect.Should().Be(isPunched);
    }, seeds: 1);

    [Fact]
    public Task Caller_with_another_relay_is_called_back_by_its_own_ticket() => Stage.RunAsync(async stage =>
    {
        Actor alice = await stage.JoinAsync(stage.Home(), stage.StartRelay());
        Actor bob = await stage.JoinAsync(stage.Home(), stage.StartRelay());
        Pair pair = await Pair.MeetAsync(stage, alice, bob);
        await stage.Seconds(200);

        (await bob.Node.ConnectAsync(alice.Node.Ticket)).Should().BeSameAs(pair.Back.Handle);

        await pair.ShouldGoDirectAsync();
    }, seeds: 1);

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task Relayed_pair_outlasts_a_restart_of_the_tickets_relay(bool callerSends) => Stage.RunAsync(async stage =>
    {
        Actor relay = stage.StartRelay(), bob = await stage.JoinAsync(stage.HostBehind(NatOptions.Symmetric), relay);
        Pair pair = await Pair.MeetAsync(stage, stage.StartWithSeeds(stage.HostBehind(NatOptions.Symmetric), []), bob);
        await pair.TalkAsync(seconds: 1);

        stage.Restart(relay);
        await (callerSends ? pair.Forth : pair.Back).TrickleAsync(seconds: 6);

        await pair.ShouldCarryEverythingAsync();
    }, seeds: 1);

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    public Task Ticket_works_with_one_of_its_two_relays_dead(int dead) => Stage.RunAsync(async stage =>
    {
        Actor[] relays = [stage.StartRelay(), stage.StartRelay()];
        Actor bob = await stage.JoinAsync(stage.Home(), relays);
        stage.Simulation.Crash(relays[dead].Node);
        TimeSpan began = stage.Simulation.Elapsed;

        Pair pair = await Pair.MeetAsync(stage, stage.StartWithSeeds(stage.Home(), []), bob);

        (stage.Simulation.Elapsed - began).TotalSeconds.Should().BeLessThan(0.15);
        await pair.ShouldGoDirectAsync();
    }, seeds: 1);

    [Fact]
    public Task Relayed_pair_goes_on_through_the_tickets_other_relay() => Stage.RunAsync(async stage =>
    {
        Actor[] relays = [stage.StartRelay(), stage.StartRelay()];
        Actor bob = await stage.JoinAsync(stage.HostBehind(NatOptions.Symmetric), relays);
        Pair pair = await Pair.MeetAsync(stage, stage.StartWithSeeds(stage.HostBehind(NatOptions.Symmetric), []), bob);
        for (int i = 0; i < 10; i++)
        {
            await Task.WhenAll(pair.Forth.SendAsync(), stage.Seconds(10));
        }

        stage.Simulation.Crash(relays.Single(relay => relay.Node.Id == pair.Forth.Handle.Route.Relays[0].Id).Node);
        await pair.Forth.SendAsync();

        await pair.Forth.ShouldArriveAsync(withinSeconds: 4);
        await pair.ShouldCarryEverythingAsync();
    }, seeds: 1);

    [Fact]
    public Task Old_ticket_finds_a_peer_that_has_moved_and_restarted() => Stage.RunAsync(async stage =>
    {
        Actor bob = await stage.JoinAsync(stage.Home(), stage.StartRelay());
        string ticket = bob.Node.Ticket;
        SimulatedNat oldHome = bob.Host.Nat;
        bob.Host.MoveTo(stage.Network.AddNat());
        bob = stage.Restart(bob);
        await bob.Node.JoinAsync();

        Pair pair = await Pair.MeetAsync(stage, stage.StartWithSeeds(oldHome.AddHost(), []), bob, ticket);

        await pair.ShouldGoDirectAsync();
    });

    [Fact]
    public Task Ticket_of_a_node_that_is_gone_is_not_found_though_another_has_its_place() => Stage.RunAsync(async stage =>
    {
        Actor relay = stage.StartRelay(), bob = await stage.JoinAsync(stage.Network.AddHost(), relay);
        string ticket = bob.Node.Ticket;
        await bob.Node.DisposeAsync();
        await stage.JoinAsync(bob.Host, relay);

        await stage.StartWithSeeds(stage.Home(), []).Node.ConnectAsync(ticket).ShouldFailAsync(WireError.PeerNotFound);
    });

    [Fact]
    public Task Ticket_is_not_misled_by_a_neighbour_with_the_same_private_address() => Stage.RunAsync(async stage =>
    {
        Actor bob = await stage.JoinAsync(stage.Home(), stage.StartRelay());
        SimulatedNat home = stage.Network.AddNat();
        Actor neighbour = stage.StartWithSeeds(home.AddHost(address: bob.Host.Address), []);

        Pair pair = await Pair.MeetAsync(stage, stage.StartWithSeeds(home.AddHost(), []), bob);

        await pair.ShouldGoDirectAsync();
        neighbour.Associations.Should().Be(0);
    });

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public Task Ticket_without_a_relay_works_on_a_local_network(bool blocksUdp) => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(blocksUdp ? Stage.OnlyTcp : Stage.Clear);
        SimulatedNat home = stage.Network.AddNat();

        Pair pair = await Pair.MeetAsync(stage, stage.StartWithSeeds(home.AddHost(), []), stage.StartWithSeeds(home.AddHost(), []));

        await pair.ShouldCarryEverythingAsync();
        pair.Forth.Handle.Address.Should().Be(pair.Bob.Node.Address);
        await stage.Seconds(100);
        await pair.ShouldCarryEverythingAsync();
    }, seeds: 1);

    [Fact]
    public Task Own_ticket_and_own_id_give_the_node_itself() => Stage.RunAsync(async stage =>
    {
        WireNode node = (await stage.JoinAsync(stage.Home(), stage.StartRelay())).Node;

        (await node.ConnectAsync(node.Ticket)).Should().BeSameAs(node.Self);
        (await node.ConnectAsync(node.Id)).Should().BeSameAs(node.Self);
    });

    [Fact]
    public Task Ticket_survives_pasting_and_a_damaged_one_is_refused_as_such() => Stage.RunAsync(async stage =>
    {
        Actor bob = await stage.JoinAsync(stage.Home(), stage.StartRelay()), alice = stage.StartWithSeeds(stage.Home(), []);
        string ticket = bob.Node.Ticket;
        string pasted = $"  {string.Join("\r\n ", ticket.ToUpperInvariant().Chunk(17).Select(line => new string(line)))}\n";

        (await alice.Node.ConnectAsync(pasted)).Id.Should().Be(bob.Node.Id);

        string[] damaged = [ticket[..^1], ticket[..20], ticket[1..], ticket + "a", ticket.Remove(50, 1), ticket.Insert(50, "-")];
        foreach (string text in damaged)
        {
            (await Assert.ThrowsAsync<ArgumentException>(() => alice.Node.ConnectAsync(text))).Message.Should().Contain("damaged");
        }
    }, seeds: 1);

    [Fact]
    public Task Peer_that_refuses_the_caller_says_so_through_the_relay() => Stage.RunAsync(async stage =>
    {
        Actor relay = stage.StartRelay();
        Actor bob = await stage.JoinAsync(stage.Home(), relay, new() { Admit = peer => peer.Id == relay.Node.Id });

        await stage.StartWithSeeds(stage.Home(), []).Node.ConnectAsync(bob.Node.Ticket).ShouldFailAsync(WireError.Refused);
    });

    [Fact]
    public Task Ticket_from_a_network_with_another_secret_says_so() => Stage.RunAsync(async stage =>
    {
        var closed = new WireOptions { NetworkSecret = Internet.OtherSecret };
        Actor bob = await stage.JoinAsync(stage.Home(), stage.StartRelay(closed), closed);

        WireException error =
            await Assert.ThrowsAsync<WireException>(() => stage.StartWithSeeds(stage.Home(), []).Node.ConnectAsync(bob.Node.Ticket));

        error.Message.Should().Contain("NetworkSecret");
    });
}
