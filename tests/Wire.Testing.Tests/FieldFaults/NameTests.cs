using System.Net;
using Wire.Peers;

namespace Wire.Testing.Tests.FieldFaults;

public class NameTests
{
    private static readonly WireOptions Member = new() { Listen = "9000" };

    [Theory]
    [InlineData("localhost:9000", null, "10.0.0.1:9000")]
    [InlineData("*:9000", null, "10.0.0.1:9000")]
    [InlineData("+:9000", null, "10.0.0.1:9000")]
    [InlineData(":9000", null, "10.0.0.1:9000")]
    [InlineData(" '9000' ", null, "10.0.0.1:9000")]
    [InlineData("cluster:9000", null, "10.0.0.1:9000")]
    [InlineData("010.0.0.1:9000", null, null)]
    [InlineData("nowhere:9000", null, null)]
    [InlineData("9000", "outside:7000", "192.0.2.7:7000")]
    [InlineData("9000", "outside", "192.0.2.7:9000")]
    [InlineData("9000", "192.0.2.001", "192.0.2.1:9000")]
    [InlineData("9000", "2001:db8::1", "[2001:db8::1]:9000")]
    [InlineData("9000", "[2001:db8::1]", "[2001:db8::1]:9000")]
    [InlineData("9000", "nowhere", null)]
    public Task Listen_and_Advertise_take_names_and_short_forms(string listen, string? advertise, string? published) =>
        Simulation.RunAsync(1, sim =>
        {
            SimulatedHost host = sim.Network.AddHost();
            sim.Network.SetName("cluster", sim.Network.AddHost().Address, host.Address);
            sim.Network.SetName("outside", IPAddress.Loopback, IPAddress.Parse("192.0.2.7"));
            Func<WireNode> start = () => sim.StartNode(host, new() { Listen = listen, Advertise = advertise });

            if (published is null)
            {
                start.Should().Throw<ArgumentException>().WithMessage($"*'{advertise ?? listen}'*");
            }
            else
            {
                start().Address.EndPoint.Should().Be(IPEndPoint.Parse(published));
            }

            return Task.CompletedTask;
        });

    [Theory]
    [InlineData("9000")]
    [InlineData("seed")]
    [InlineData("seed:0")]
    [InlineData("*:9000")]
    [InlineData("10.1:9000")]
    [InlineData("010.0.0.1:9000")]
    [InlineData("nobody@seed:9000")]
    public Task ConnectAsync_refuses_what_is_no_host_and_port(string text) => Simulation.RunAsync(1, sim =>
    {
        WireNode node = sim.StartNode();
        Assert.Throws<ArgumentException>(() => { _ = node.ConnectAsync(text); }).Message.Should().Contain(text);
        return Task.CompletedTask;
    });

    [Fact]
    public Task Members_that_join_by_a_name_which_lists_them_all_find_each_other() => Stage.RunAsync(async stage =>
    {
        Actor[] members = stage.StartMany(3, Member);
        List(stage, members);

        foreach (Actor member in members)
        {
            (await member.Node.ConnectAsync("cluster:9000")).Id.Should().NotBe(member.Node.Id);
        }
    });

    [Fact]
    public Task Only_live_node_is_found_wherever_it_stands_in_a_long_list() => Stage.RunAsync(async stage =>
    {
        Actor[] members = stage.StartMany(12, Member);
        List(stage, members);
        foreach (Actor member in members[1..^1])
        {
            stage.Simulation.Crash(member.Node);
        }

        (await members[0].Node.ConnectAsync("cluster:9000")).Id.Should().Be(members[^1].Node.Id);
        (await members[^1].Node.ConnectAsync("cluster:9000")).Id.Should().Be(members[0].Node.Id);
    });

    [Fact]
    public Task Name_gives_Self_when_nobody_else_answers() => Stage.RunAsync(async stage =>
    {
        Actor[] members = stage.StartMany(2, Member);
        List(stage, members);
        stage.Simulation.Crash(members[1].Node);

        (await members[0].Node.ConnectAsync("cluster:9000")).Should().BeSameAs(members[0].Node.Self);
    });

    [Fact]
    public Task Member_that_refuses_is_passed_over_and_is_reported_if_it_is_the_last() => Stage.RunAsync(async stage =>
    {
        Actor[] members = [stage.Start(Member), stage.Start(Member with { Admit = _ => false }), stage.Start(Member)];
        stage.SetLink(members[0], members[2], Stage.Clear with { Delay = TimeSpan.FromMilliseconds(50) });
        List(stage, members);
        (await members[0].Node.ConnectAsync("cluster:9000")).Id.Should().Be(members[2].Node.Id);

        List(stage, members[..2]);
        WireException error = await Assert.ThrowsAsync<WireException>(() => members[0].Node.ConnectAsync("cluster:9000"));
        error.Error.Should().Be(WireError.Refused);
        members[0].Node.LastPeerError.Should().BeSameAs(error);
    });

    [Fact]
    public Task Id_before_a_name_picks_that_node_and_no_other() => Stage.RunAsync(async stage =>
    {
        Actor alice = stage.Start();
        Actor[] members = stage.StartMany(6, Member);
        List(stage, members);

        (await alice.Node.ConnectAsync($"{members[5].Node.Id}@cluster:9000")).Id.Should().Be(members[5].Node.Id);
        (await alice.Node.ConnectAsync($"{members[1].Node.Id}@{members[1].Host.Name}:9000")).Id.Should().Be(members[1].Node.Id);
        foreach (string name in new[] { "cluster", members[0].Host.Name })
        {
            string address = $"{default(NodeId)}@{name}:9000";
            (await Assert.ThrowsAsync<WireException>(() => alice.Node.ConnectAsync(address)))
                .Error.Should().Be(WireError.WrongPeer);
        }
    });

    [Theory]
    [InlineData(0, false)]
    [InlineData(30, false)]
    [InlineData(30, true)]
    public Task Kept_alive_handle_follows_its_name_to_a_new_address(int secondsAway, bool strangerTakesTheOldOne) =>
        Stage.RunAsync(async stage =>
        {
            WireOptions seed = Member with { Key = NodeKey.Generate() };
            (Actor alice, Actor old) = (stage.Start(), stage.Start(seed));
            Actor[] others = stage.StartMany(7, Member);
            List(stage, [old, .. others]);
            var flow = new Flow(stage, await alice.Node.ConnectAsync($"{old.Node.Id}@cluster:9000"));
            flow.Handle.KeepAlive = true;

            stage.Simulation.Crash(old.Node);
            _ = strangerTakesTheOldOne ? stage.Start(Member, old.Host) : null;
            await stage.Seconds(secondsAway);
            Actor moved = stage.Start(seed);
            List(stage, [.. others, moved]);

            await stage.UntilAsync(() => flow.Handle.Address == moved.Node.Address, withinSeconds: 20);
            await flow.SendAsync();
            await flow.ShouldArriveAsync();
        });

    [Fact]
    public Task Send_on_an_idle_handle_follows_its_name_when_a_stranger_has_the_old_address() => Stage.RunAsync(async stage =>
    {
        WireOptions seed = Member with { Key = NodeKey.Generate() };
        (Actor alice, Actor old) = (stage.Start(), stage.Start(seed));
        List(stage, [old]);
        var flow = new Flow(stage, await alice.Node.ConnectAsync("cluster:9000"));
        await stage.Seconds(70);

        stage.Simulation.Crash(old.Node);
        stage.Start(Member, old.Host);
        List(stage, [stage.Start(seed)]);
        await flow.SendAsync();

        await flow.ShouldArriveAsync();
    });

    [Theory]
    [InlineData(5, false)]
    [InlineData(6, true)]
    public Task Other_records_of_its_name_do_not_keep_a_socket_from_the_peer_after_an_outage(
        int seconds, bool connectsHang) =>
        Stage.RunAsync(seeds: 6, script: async stage =>
        {
            stage.Network.SetLinks(Stage.OnlyTcp);
            Actor alice = stage.Start();
            Actor[] members = stage.StartMany(5, Member);
            List(stage, members);
            var flow = new Flow(stage, await alice.Node.ConnectAsync("cluster:9000"));
            Actor bob = members.Single(member => member.Node.Id == flow.Handle.Id);
            await stage.Seconds(1);

            stage.SetLink(alice, bob, connectsHang ? Stage.Cut : Stage.OnlyTcp with { RefusesConnects = true });
            alice.Host.ResetSockets(bob.Host);
            await flow.SendAsync();
            await stage.Seconds(seconds);
            stage.SetLink(alice, bob, Stage.OnlyTcp);

            await flow.ShouldArriveAsync();
        });

    [Fact]
    public Task Id_before_the_name_of_a_dual_stack_host_is_reached_through_a_relay() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob, Actor relay) = (stage.Start(Member), stage.Start(Member), stage.Start(new() { AllowRelay = true }));
        bob.Host.AddAddress(IPAddress.Parse("2001:db8::2"));
        await alice.ConnectAsync(relay);
        stage.SetLink(alice, bob, Stage.Cut);

        (await alice.Node.ConnectAsync($"{bob.Node.Id}@{bob.Host.Name}:9000")).Route.Relays.Should().ContainSingle();
    });

    [Fact]
    public Task Relay_publishes_a_hinted_endpoint_once_its_application_names_it() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob, Actor relay) = (stage.Start(), stage.Start(Member), stage.Start(new() { AllowRelay = true }));
        var outside = new NodeAddress(bob.Node.Id, new IPEndPoint(bob.Host.AddAddress(), 9000));
        await alice.ConnectAsync(relay);
        stage.SetLink(alice, bob, Stage.Cut);
        await alice.Node.ConnectAsync(outside.ToString());
        await stage.Seconds(1);

        WireNodeHandle handle = await relay.Node.ConnectAsync(outside.ToString());

        handle.Address.Target.Should().Be(handle.Peer.Association.Datagrams.Path.Value.Remote);
    });

    [Fact]
    public Task Connect_by_name_fails_with_Stopped_at_whatever_step_the_node_stops() => Stage.RunAsync(async stage =>
    {
        List(stage, stage.StartMany(2, Member));
        for (int microseconds = 0; microseconds < 20_000; microseconds += 1_700)
        {
            WireNode node = stage.Start(new() { Linger = TimeSpan.Zero }).Node;
            Task connecting = node.ConnectAsync("cluster:9000");
            await stage.Simulation.DelayAsync(TimeSpan.FromMicroseconds(microseconds));
            await node.DisposeAsync();

            (await Assert.ThrowsAsync<WireException>(() => connecting)).Error.Should().Be(WireError.Stopped);
        }
    });

    [Fact]
    public Task Discovery_that_begins_just_after_the_stop_fails_with_Stopped() => Simulation.RunAsync(1, async sim =>
    {
        WireNode node = sim.StartNode();
        await node.DisposeAsync();

        Discovery.Result result = await node.Local.Peers.DiscoverAsync(node.Address.Target, CancellationToken.None);

        result.Error.Error.Should().Be(WireError.Stopped);
    });

    private static void List(Stage stage, Actor[] members) =>
        stage.Network.SetName("cluster", [.. members.Select(member => member.Host.Address)]);
}
