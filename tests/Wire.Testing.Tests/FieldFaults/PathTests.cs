using System.Net;

namespace Wire.Testing.Tests.FieldFaults;

public class PathTests
{
    [Theory]
    [InlineData(Fault.UdpBlocked, "UDP to", "TCP to")]
    [InlineData(Fault.HangingConnect, "TCP to", "UDP to")]
    [InlineData(Fault.RefusedConnect, "TCP to", "UDP to")]
    public Task Messages_of_every_size_pass_a_blocked_protocol_and_the_log_names_it(
        Fault fault, string blamed, string blameless) =>
        Stage.RunAsync(async stage =>
        {
            stage.Network.SetLinks(Stage.Clear with
            {
                BlocksUdp = fault == Fault.UdpBlocked,
                BlocksTcp = fault == Fault.HangingConnect,
                RefusesConnects = fault == Fault.RefusedConnect,
            });
            (Actor alice, Actor bob) = stage.StartPair();
            Flow[] flows = [alice.FlowTo(bob), bob.FlowTo(alice)];
            await flows[0].SendAsync(size: Flow.Huge);
            for (int round = 0; round < 6; round++)
            {
                await Task.WhenAll(flows.Select(flow => flow.SendMixedAsync()));
                await stage.Seconds(3);
            }

            await stage.AllShouldArriveAsync();
            stage.ShouldHaveMet(fault);
            alice.Log.Should().ContainSingle(
                line => line.StartsWith($"{blamed} {bob.Node.Address}", StringComparison.Ordinal));
            alice.Log.Should().NotContain(line => line.StartsWith(blameless, StringComparison.Ordinal));
        });

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task Udp_blocked_later_and_in_one_direction_is_left_for_tcp(bool outward) => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = await alice.ConnectAsync(bob);
        stage.SetOneWayLink(outward ? alice : bob, outward ? bob : alice, Stage.OnlyTcp);
        await Task.WhenAll(flow.TrickleAsync(12), bob.FlowTo(alice).TrickleAsync(12));

        await stage.AllShouldArriveAsync();
        stage.ShouldHaveMet(Fault.UdpBlocked);
        alice.States.Should().Equal(WireState.UsingTcp);
    });

    [Fact]
    public Task Node_bound_to_all_addresses_replies_from_the_one_that_was_dialled() => Stage.RunAsync(async stage =>
    {
        SimulatedHost host = stage.Network.AddHost();
        var second = new IPEndPoint(host.AddAddress(), 9000);
        (Actor alice, Actor bob) = (stage.Start(), stage.Start(new() { Listen = "0.0.0.0:9000" }, host));
        bob.Node.Address.EndPoint.Should().NotBe(second);
        Flow flow = alice.FlowTo(new NodeAddress(bob.Node.Id, second));
        await flow.TrickleAsync(1);
        await bob.FlowTo(alice).TrickleAsync(1);

        // Alice would have followed replies from the first address.
        await stage.AllShouldArriveAsync();
        flow.Handle.Address.EndPoint.Should().Be(second);
        alice.Log.Should().NotContain(line => line.Contains(bob.Node.Address.EndPoint.ToString()));
    });

    [Theory]
    [InlineData(0)]
    [InlineData(0.1)]
    public Task Association_follows_a_peer_whose_nat_rebinds(double loss) => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Stage.Clear with { Loss = loss });
        (Actor alice, Actor bob) = stage.StartPair(new() { MaxOpenSockets = 0 });
        Flow[] flows = [await alice.ConnectAsync(bob), await bob.ConnectAsync(alice)];
        int associations = bob.Associations;
        Task sending = Task.WhenAll(flows.Select(flow => flow.TrickleAsync(6)));
        for (int rebinding = 0; rebinding < 3; rebinding++)
        {
            NodeAddress before = flows[1].Handle.Address;
            alice.Host.RebindNat();
            await stage.UntilAsync(() => flows[1].Handle.Address != before, withinSeconds: 2);
            await stage.UpToSeconds(1);
        }

        await sending;
        await stage.AllShouldArriveAsync();
        bob.Associations.Should().Be(associations);
    });

    [Fact]
    public Task New_address_is_not_used_until_it_has_answered() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair(new() { MaxOpenSockets = 0 });
        Flow flow = await alice.ConnectAsync(bob);
        WireNodeHandle back = bob.HandleOf(alice);
        stage.SetOneWayLink(bob, alice, Stage.Cut);
        alice.Host.RebindNat();
        await flow.TrickleAsync(2);
        flow.Arrived.Count.Should().BeGreaterThan(1, "packets do come from the new address");
        back.Address.Should().Be(alice.Node.Address);

        stage.SetOneWayLink(bob, alice, Stage.Clear);
        await stage.AllShouldArriveAsync();
        back.Address.Should().NotBe(alice.Node.Address);
    });

    [Theory]
    [InlineData("192.0.2.1:9000")]
    [InlineData("[2001:db8::1]:9000")]
    public Task Address_with_no_route_counts_as_loss_for_that_peer_alone(string nowhere) => Stage.RunAsync(async stage =>
    {
        // No simulated host has either address, and Alice's has no IPv6.
        (Actor alice, Actor bob) = (stage.Start(new() { Listen = "[::]:0" }), stage.Start());
        Flow doomed = alice.FlowTo(new NodeAddress(default, IPEndPoint.Parse(nowhere)));
        Flow flow = alice.FlowTo(bob);
        await doomed.SendMixedAsync();
        await flow.TrickleAsync(9);
        doomed.HandedBack.Should().BeEmpty("loss fails nothing before DeadAfter");

        await flow.ShouldArriveAsync(withinSeconds: 0.1);
        await doomed.SettleAsync(withinSeconds: 2);
        doomed.ShouldHaveHandedBack(first: 0, doomed.Sent, WireError.PeerSilent);
        doomed.HandedBack.Should().NotContain(message => message.MayHaveArrived);
        flow.Statistics.Retransmissions.Should().Be(0);
    });

    [Fact]
    public Task Advertised_address_is_what_peers_see_and_pass_on() => Stage.RunAsync(async stage =>
    {
        SimulatedHost host = stage.Network.AddHost();
        var outside = new IPEndPoint(host.AddAddress(), 9000);
        Actor contained = stage.Start(new() { Listen = "0.0.0.0:9000", Advertise = outside.ToString() }, host);
        (Actor bob, Actor carol) = stage.StartPair();
        await contained.ConnectAsync(bob);
        bob.Log.Should().Contain(line => line.Contains($"by way of {host.Address}:9000"), "the packets came from another address");

        NodeAddress seen = bob.Node.GetPeers().Single().Address;
        seen.Should().Be(new NodeAddress(contained.Node.Id, outside)).And.Be(contained.Node.Address);
        await carol.FlowTo(NodeAddress.Parse(seen.ToString())).SendMixedAsync();
        await stage.AllShouldArriveAsync();
    });
}
