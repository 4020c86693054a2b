using Wire.Tests.Harness;
using static Wire.Tests.Harness.Payloads;

namespace Wire.Tests.Loopback;

public class SeedTests : NodeTest
{
    [NodeFact]
    public async Task Join_gives_the_seed_which_then_reports_where_it_sees_the_node()
    {
        TestNode seed = Start();
        TestNode alice = Start(options => options.Seeds = [seed.Address.EndPoint.ToString()]);

        (await alice.Node.JoinAsync()).Should().ContainSingle().Which.Address.Should().Be(seed.Address);

        alice.Node.GetSeeds().Should().ContainSingle().Which.Error.Should().BeNull();
        await Eventually(() => alice.Node.Nat == NatKind.None);
        alice.Node.ObservedEndPoint.Should().Be(alice.Address.EndPoint);
    }

    [NodeFact]
    public async Task Nodes_that_share_a_relaying_seed_meet_by_id_and_go_direct()
    {
        TestNode seed = Start(options => options.AllowRelay = true);
        (TestNode alice, TestNode bob) = (await JoinAsync(seed), await JoinAsync(seed));

        WireNodeHandle handle = await alice.Node.ConnectAsync(bob.Id);

        await handle.SendAllAsync(Numbered(1));
        await bob.ExpectAsync(Numbered(1));
        await Eventually(() => handle.Route.IsDirect);
        handle.Route.EndPoint.Should().Be(bob.Address.EndPoint);
    }

    [NodeFact]
    public async Task Ticket_with_no_endpoint_reaches_a_peer_through_a_relay_that_the_caller_never_met()
    {
        TestNode seed = Start(options => options.AllowRelay = true);
        TestNode bob = await JoinAsync(seed, Discreet), alice = Start(Discreet);

        WireNodeHandle handle = await alice.Node.ConnectAsync($" {bob.Node.Ticket.ToUpperInvariant()}\r\n");

        await handle.SendAllAsync(Numbered(1));
        await bob.ExpectAsync(Numbered(1));
        seed.Node.GetPeers().Select(peer => peer.Id).Should().BeEquivalentTo([alice.Id, bob.Id]);

        static void Discreet(WireOptions options) => options.ShareLocalAddresses = false;
    }

    [NodeFact]
    public async Task Ticket_needs_no_relay_and_also_serves_as_a_seed()
    {
        (TestNode alice, TestNode bob) = (Start(), Start());
        TestNode carol = Start(options => options.Seeds = [bob.Node.Ticket]);

        (await alice.Node.ConnectAsync(bob.Node.Ticket)).Address.Should().Be(bob.Address);
        (await carol.Node.JoinAsync()).Should().ContainSingle().Which.Id.Should().Be(bob.Id);
        (await bob.Node.ConnectAsync(bob.Node.Ticket)).Should().BeSameAs(bob.Node.Self);
    }

    [NodeFact]
    public async Task Unknown_id_with_nobody_to_ask_and_a_damaged_ticket_each_say_what_is_wrong()
    {
        (TestNode alice, TestNode bob) = (Start(), Start());

        (await FailsWith(WireError.PeerNotFound, alice.Node.ConnectAsync(bob.Id))).Message.Should().Contain("Seeds");
        (await Assert.ThrowsAsync<ArgumentException>(() => alice.Node.ConnectAsync(bob.Node.Ticket[..^1])))
            .Message.Should().Contain("damaged");
    }

    private async Task<TestNode> JoinAsync(TestNode seed, params Action<WireOptions>[] changes)
    {
        TestNode node = Start([options => options.Seeds = [seed.Address.ToString()], .. changes]);
        await node.Node.JoinAsync();
        return node;
    }
}
