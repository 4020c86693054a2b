using Wire.Diagnostics;
using Wire.Testing.Tests.FieldFaults;

namespace Wire.Testing.Tests.Traversal;

/// <summary>Relayed paths with one leg or both on TCP.</summary>
public class RelayLegTests
{
    public static TheoryData<bool, bool> Legs => new() { { true, false }, { false, true }, { true, true } };

    [Theory]
    [MemberData(nameof(Legs))]
    public Task Bulk_crosses_legs_on_tcp_at_the_speed_of_the_links(bool nearIsTcp, bool farIsTcp) => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Stage.Slow);
        Pair pair = await Pair.MeetAsync(stage, Place(stage, nearIsTcp), Place(stage, farIsTcp));

        await pair.Forth.SendAsync(2, Flow.Huge);

        await pair.Forth.ShouldArriveAsync(withinSeconds: 1.6);
        await pair.ShouldCarryEverythingAsync();
        pair.IsRelayed.Should().BeTrue();
    }, seeds: 1);

    [Theory]
    [MemberData(nameof(Legs))]
    public Task Legs_go_to_tcp_when_udp_is_blocked_and_back_when_it_returns(bool near, bool far) => Stage.RunAsync(async stage =>
    {
        Actor relay = stage.StartRelay();
        Pair pair = await Pair.MeetAsync(stage, Place(stage, false), Place(stage, false), relay);
        await pair.TalkAsync(seconds: 1);

        stage.SetLink(pair.Alice, relay, near ? Stage.OnlyTcp : Stage.Clear);
        stage.SetLink(pair.Bob, relay, far ? Stage.OnlyTcp : Stage.Clear);
        await pair.Forth.SendAsync();
        await pair.Forth.ShouldArriveAsync(withinSeconds: 5);
        await pair.TalkAsync(seconds: 2);
        relay.Node.OpenSockets.Should().BePositive();

        stage.SetLink(pair.Alice, relay, Stage.Clear);
        stage.SetLink(pair.Bob, relay, Stage.Clear);
        for (int second = 0; second < 45; second++)
        {
            await Task.WhenAll(pair.Forth.SendAsync(), stage.Seconds(1));
        }

        relay.Node.OpenSockets.Should().Be(0);
        await stage.AllShouldArriveAsync();
    }, seeds: 1);

    [Fact]
    public Task Punched_pair_outlasts_a_network_that_blocks_udp_for_a_while() => Stage.RunAsync(async stage =>
    {
        Actor relay = stage.StartRelay();
        Pair pair = await Pair.MeetDirectlyAsync(stage, stage.Home(), stage.Home(), relay);

        stage.SetLink(pair.Bob, relay, Stage.OnlyTcp);
        stage.SetLink(pair.Bob, pair.Alice, Stage.OnlyTcp);
        await pair.Forth.SendAsync();
        await pair.Forth.ShouldArriveAsync(withinSeconds: 5);
        await stage.Seconds(40);
        stage.SetLink(pair.Bob, relay, Stage.Clear);
        stage.SetLink(pair.Bob, pair.Alice, Stage.Clear);

        await Task.WhenAll(pair.TalkAsync(seconds: 1), pair.ShouldGoDirectAsync(withinSeconds: 8));
        await stage.AllShouldArriveAsync();
    });

    [Theory]
    [InlineData(Fault.Reset)]
    [InlineData(Fault.Stall)]
    [InlineData(Fault.Restart)]
    public Task Offices_outlast_the_loss_of_their_sockets(Fault fault) => Stage.RunAsync(async stage =>
    {
        Actor relay = stage.StartRelay();
        Pair pair = await Pair.MeetAsync(stage, Place(stage, true), Place(stage, true), relay);
        await pair.TalkAsync(seconds: 1);
        await stage.UpToSeconds(3);

        _ = fault switch
        {
            Fault.Reset => relay.Host.ResetSockets(),
            Fault.Stall => relay.Host.StallSockets(),
            _ => (object)stage.Restart(relay),
        };

        await pair.Forth.SendAsync();
        await pair.Forth.ShouldArriveAsync();
        await pair.ShouldCarryEverythingAsync();
        stage.ShouldHaveMet(fault);
    }, seeds: 1);

    [Fact]
    public Task Office_that_has_been_idle_for_minutes_is_reached_at_once() => Stage.RunAsync(async stage =>
    {
        Actor relay = stage.StartRelay(), bob = await stage.JoinAsync(Place(stage, true), relay);
        await stage.Seconds(200);
        await stage.UpToSeconds(40);
        TimeSpan began = stage.Simulation.Elapsed;

        await Pair.MeetAsync(stage, stage.StartWithSeeds(stage.Home(), []), bob);

        (stage.Simulation.Elapsed - began).TotalSeconds.Should().BeLessThan(0.15);
        bob.SocketsOpened.Should().Be(1);
    }, seeds: 1);

    [Fact]
    public Task More_offices_than_the_relay_has_sockets_take_turns() => Stage.RunAsync(async stage =>
    {
        Actor relay = stage.StartRelay(new() { MaxOpenSockets = 4 });
        Actor[] offices = await Task.WhenAll(Enumerable.Range(0, 6).Select(_ => stage.JoinAsync(Place(stage, true), relay)));

        Pair[] pairs = await Task.WhenAll(offices.Chunk(2).Select(two => Pair.MeetAsync(stage, two[0], two[1])));
        await Task.WhenAll(pairs.Select(pair => pair.TalkAsync(seconds: 12)));

        await stage.AllShouldArriveAsync();
        relay.MostSockets.Should().Be(4);
        relay.Node.Counters.Relayed(RelayOutcome.TargetUnavailable).Packets.Should().BePositive();
    }, seeds: 1);

    private static SimulatedHost Place(Stage stage, bool isTcp) => stage.HostBehind(isTcp ? NatOptions.Office : NatOptions.Symmetric);
}
