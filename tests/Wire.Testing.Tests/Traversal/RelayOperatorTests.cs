using Wire.Diagnostics;
using Wire.Testing.Tests.FieldFaults;

namespace Wire.Testing.Tests.Traversal;

/// <summary>What a relay's operator sets, and what its counters then show.</summary>
public class RelayOperatorTests
{
    private const int Rate = 100_000;

    [Theory]
    [InlineData(true, 10_000)]
    [InlineData(true, Rate)]
    [InlineData(false, Rate)]
    public Task Flows_get_the_rate_that_is_set_and_little_less(bool isPerPeer, int rate) => Stage.RunAsync(async stage =>
    {
        Actor relay = stage.StartRelay(isPerPeer ? new() { RelayBytesPerSecondPerPeer = rate } : new() { RelayBytesPerSecond = rate });
        Pair[] pairs = [await MeetAsync(stage, relay), await MeetAsync(stage, relay)];
        TimeSpan began = stage.Simulation.Elapsed;

        await Task.WhenAll(pairs.Select(pair => pair.Forth.SendAsync(5, rate)));
        await stage.AllShouldArriveAsync();

        double ideal = isPerPeer ? 5 : 10;
        (stage.Simulation.Elapsed - began).TotalSeconds.Should().BeInRange(ideal - 1, ideal * 1.5, "a second's worth may come at once");
        Packets(relay, isPerPeer ? RelayOutcome.PeerRateLimit : RelayOutcome.TotalRateLimit).Should().BePositive();
        Packets(relay, isPerPeer ? RelayOutcome.TotalRateLimit : RelayOutcome.PeerRateLimit).Should().Be(0);
        relay.Node.Counters.Relayed(RelayOutcome.Forwarded).Bytes
            .Should().BeInRange(10 * rate, (13 * rate) + 60_000, "headers, acks and probes count too");
    }, seeds: 1);

    [Fact]
    public Task Highest_rates_hold_nothing_back() => Stage.RunAsync(async stage =>
    {
        Actor relay = stage.StartRelay(new() { RelayBytesPerSecond = long.MaxValue, RelayBytesPerSecondPerPeer = long.MaxValue });
        Pair pair = await MeetAsync(stage, relay);
        await stage.Seconds(30);

        await pair.ShouldCarryEverythingAsync();

        relay.Dropped(DropReason.NotRelayed).Should().Be(0);
    }, seeds: 1);

    [Fact]
    public Task Direct_pair_costs_its_relay_nothing_more() => Stage.RunAsync(async stage =>
    {
        Actor relay = stage.StartRelay();
        Pair pair = await Pair.MeetDirectlyAsync(stage, stage.Home(), stage.Home(), relay);
        long forwarded = Packets(relay, RelayOutcome.Forwarded);

        await pair.ShouldCarryEverythingAsync();
        await stage.Seconds(40);

        forwarded.Should().BePositive().And.Be(Packets(relay, RelayOutcome.Forwarded));
    }, seeds: 1);

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task Both_ends_need_the_relays_leave_and_may_get_it_later(bool callerLacksIt) => Stage.RunAsync(async stage =>
    {
        NodeId? barred = null;
        Actor relay = stage.StartRelay(new() { AdmitRelay = peer => peer.Id != barred });
        Actor alice = await stage.JoinAsync(stage.Home(), relay), bob = await stage.JoinAsync(stage.Home(), relay);
        barred = (callerLacksIt ? alice : bob).Node.Id;

        await alice.Node.ConnectAsync(bob.Node.Id).ShouldFailAsync(WireError.PeerNotFound);

        Packets(relay, RelayOutcome.NotAllowed).Should().BePositive();
        barred = null;
        await (await Pair.MeetAsync(stage, alice, bob)).ShouldCarryEverythingAsync();
    });

    [Fact]
    public Task Leave_is_asked_once_a_second_and_can_be_taken_back() => Stage.RunAsync(async stage =>
    {
        (bool admits, int asked) = (true, 0);
        Actor relay = stage.StartRelay(new() { AdmitRelay = _ => ++asked > 0 && admits });
        Pair pair = await MeetAsync(stage, relay);
        await pair.TalkAsync(seconds: 5);
        asked.Should().BeInRange(10, 12);

        admits = false;
        await stage.Seconds(1);
        long forwarded = Packets(relay, RelayOutcome.Forwarded);
        await pair.Forth.SendAsync();
        await pair.Forth.SettleAsync();

        pair.Forth.HandedBack.Should().ContainSingle();
        Packets(relay, RelayOutcome.Forwarded).Should().Be(forwarded);
    });

    [Fact]
    public Task AdmitRelay_that_throws_counts_as_no() => Stage.RunAsync(async stage =>
    {
        stage.Simulation.AllowUnhandled<FormatException>();
        Actor relay = stage.StartRelay(new() { AdmitRelay = _ => throw new FormatException() });

        await MeetAsync(stage, relay).ShouldFailAsync(WireError.PeerNotFound);

        Packets(relay, RelayOutcome.Forwarded).Should().Be(0);
        Packets(relay, RelayOutcome.NotAllowed).Should().BePositive();
    });

    [Fact]
    public Task Seed_that_does_not_relay_is_in_no_ticket_and_is_not_asked() => Stage.RunAsync(async stage =>
    {
        Actor seed = stage.StartWithSeeds(null, []);

        await MeetAsync(stage, seed).ShouldFailAsync(WireError.PeerNotFound);

        Protocol.Ticket.TryParse(stage.Actors[^1].Node.Ticket, out _).Relays.Should().BeEmpty();
        Packets(seed, RelayOutcome.NotAllowed).Should().Be(0);
    });

    [Fact]
    public Task Search_for_an_absent_id_is_counted_as_such() => Stage.RunAsync(async stage =>
    {
        Actor relay = stage.StartRelay(), alice = await stage.JoinAsync(stage.Home(), relay);

        await alice.Node.ConnectAsync(stage.Start().Node.Id).ShouldFailAsync(WireError.PeerNotFound);

        Packets(relay, RelayOutcome.UnknownTarget).Should().BeInRange(1, 30);
    });

    private static long Packets(Actor relay, RelayOutcome outcome) => relay.Node.Counters.Relayed(outcome).Packets;

    private static Task<Pair> MeetAsync(Stage stage, Actor relay) =>
        Pair.MeetAsync(stage, stage.HostBehind(NatOptions.Symmetric), stage.HostBehind(NatOptions.Symmetric), relay);
}
