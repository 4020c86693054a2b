using Wire.Primitives;
using Wire.Protocol;
using Wire.Testing.Tests.FieldFaults;

namespace Wire.Testing.Tests.Traversal;

/// <summary>A dial that is made only because a ticket names the peer as its relay.</summary>
public class RelayDialTests
{
    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task Peer_that_cannot_be_reached_as_a_relay_is_not_suspected(bool allowsRelay) => Stage.RunAsync(async stage =>
    {
        Pair pair = await MeetAndFallIdleAsync(stage, allowsRelay);
        List<Liveness> verdicts = VerdictsOnBob(pair);

        await FailThroughAsync(pair.Alice, pair.Bob);
        await stage.Seconds(30);

        verdicts.Should().BeEmpty();
    }, seeds: 1);

    [Theory]
    [InlineData(0.001)]
    [InlineData(5)]
    [InlineData(9.99)]
    public Task Message_sent_during_the_dial_arrives_at_once(double afterSeconds) => Stage.RunAsync(async stage =>
    {
        Pair pair = await MeetAndFallIdleAsync(stage);
        List<Liveness> verdicts = VerdictsOnBob(pair);
        Task connecting = FailThroughAsync(pair.Alice, pair.Bob);
        await stage.Seconds(afterSeconds);

        await pair.Forth.SendAsync();

        await pair.Forth.ShouldArriveAsync(withinSeconds: 0.75);
        await connecting;
        verdicts.Should().Equal(Liveness.Alive);
    }, seeds: 1);

    [Fact]
    public Task Message_sent_during_the_dial_waits_its_full_time_for_a_dead_peer() => Stage.RunAsync(async stage =>
    {
        Actor alice = stage.StartWithSeeds(null, []), relay = stage.StartRelay();
        Flow flow = alice.FlowTo(relay);
        stage.SetLink(alice, relay, Stage.Cut);
        Task connecting = FailThroughAsync(alice, relay);
        await stage.Seconds(8);

        await flow.SendAsync();

        await stage.Seconds(9.9);
        flow.HandedBack.Should().BeEmpty();
        await stage.Seconds(0.2);
        flow.ShouldHaveHandedBack(0, 1, WireError.PeerSilent);
        await connecting;
    }, seeds: 1);

    [Fact]
    public Task Message_sent_at_any_step_of_the_handshake_needs_no_second_association() => Stage.RunAsync(async stage =>
    {
        for (int milliseconds = 1; milliseconds < 30; milliseconds += 2)
        {
            Actor alice = stage.StartWithSeeds(null, []), relay = stage.StartRelay();
            Flow flow = alice.FlowTo(relay);
            Task connecting = FailThroughAsync(alice, relay);
            await stage.Seconds(milliseconds / 1000.0);

            await flow.SendAsync();

            await flow.ShouldArriveAsync(withinSeconds: 0.1);
            await connecting;
            relay.Associations.Should().Be(1);
        }
    }, seeds: 1);

    [Fact]
    public Task Refusal_is_told_to_the_connect_and_is_no_death() => Stage.RunAsync(async stage =>
    {
        Actor alice = stage.StartWithSeeds(null, []), relay = stage.StartRelay(new() { Admit = _ => false });

        WireException error = await FailThroughAsync(alice, relay);

        error.Message.Should().Contain("A relay in the ticket was not reached").And.Contain("Admit");
        alice.HandleOf(relay).Liveness.Should().Be(Liveness.Unknown);
    }, seeds: 1);

    [Fact]
    public Task Dead_peer_that_is_kept_alive_is_found_again_while_tickets_keep_naming_it() => Stage.RunAsync(async stage =>
    {
        Pair pair = await MeetAndFallIdleAsync(stage);
        Actor relay = stage.Actors[0];
        (await pair.Alice.Node.ConnectAsync(relay.Node.Address.ToString())).KeepAlive = true;
        stage.SetLink(relay, pair.Bob, Stage.Cut);
        pair.Forth.Handle.KeepAlive = true;
        await stage.UntilAsync(() => pair.Forth.Handle.Liveness == Liveness.Dead);

        List<Task> connects = [];
        for (int second = 0; second < 60 && pair.Forth.Handle.Liveness == Liveness.Dead; second++)
        {
            stage.SetLink(relay, pair.Bob, second < 15 ? Stage.Cut : Stage.Clear);
            connects.Add(FailThroughAsync(pair.Alice, pair.Bob));
            await stage.Seconds(1);
        }

        pair.Forth.Handle.Liveness.Should().Be(Liveness.Alive);
        await Task.WhenAll(connects);
    }, seeds: 1);

    /// <summary>Alice can reach Bob only through the relay in his ticket, and is associated with neither.</summary>
    private static async Task<Pair> MeetAndFallIdleAsync(Stage stage, bool allowsRelay = true)
    {
        Actor relay = stage.StartRelay();
        Actor bob = await stage.JoinAsync(stage.HostBehind(NatOptions.Symmetric), relay, new() { AllowRelay = allowsRelay });
        Pair pair = await Pair.MeetAsync(stage, stage.StartWithSeeds(stage.HostBehind(NatOptions.Symmetric), []), bob);
        await stage.Seconds(200);
        return pair;
    }

    private static List<Liveness> VerdictsOnBob(Pair pair)
    {
        List<Liveness> verdicts = [];
        pair.Alice.Node.LivenessChanged += (_, change) =>
        {
            if (change.Handle == pair.Forth.Handle)
            {
                verdicts.Add(change.Current);
            }
        };
        return verdicts;
    }

    /// <summary>Connects by the ticket of a node that does not exist.</summary>
    private static Task<WireException> FailThroughAsync(Actor caller, Actor relay)
    {
        NodeId nobody = NodeId.Parse(new string('1', relay.Node.Id.ToString().Length));
        Endpoint at = relay.Node.Local.Own.Current.Observed ?? relay.Node.Address.Target;
        var ticket = new Ticket(nobody, [], [new NodeAddress(relay.Node.Id, at)]);
        return caller.Node.ConnectAsync(ticket.ToString()).ShouldFailAsync(WireError.PeerNotFound);
    }
}
