using System.Net;
using Wire.Testing.Tests.FieldFaults;

namespace Wire.Testing.Tests.Traversal;

/// <summary>A node keeps its seeds connected, whatever becomes of them.</summary>
public class SeedTests
{
    /// <summary>The longest pause between tries, and a moment for the try itself.</summary>
    private const double RetrySeconds = 11;

    public enum Form
    {
        Name,
        Address,
        IdAndAddress,
        IdAndName,
        Ticket,
    }

    public static TheoryData<Form> Forms => [.. Enum.GetValues<Form>()];

    [Theory]
    [MemberData(nameof(Forms))]
    public Task Seed_is_connected_without_a_join_and_again_after_a_restart(Form form) => Stage.RunAsync(async stage =>
    {
        Actor seed = stage.StartRelay(), node = stage.StartWithSeeds(stage.Home(), [EntryOf(seed, form)]);
        node.Node.GetSeeds().Should().ContainSingle().Which.Should().BeEquivalentTo(
            new { Seed = EntryOf(seed, form), Handles = Array.Empty<WireNodeHandle>(), IsSelf = false, Error = default(WireException) });
        await ShouldConnectAsync(stage, node, seed, withinSeconds: 0.2);
        await stage.UpToSeconds(5);

        seed = stage.Restart(seed);

        await ShouldConnectAsync(stage, node, seed, withinSeconds: 4);
        await stage.Seconds(100);
        seed.Associations.Should().Be(1, "a seed is never closed as idle");
    }, seeds: 1);

    [Theory]
    [MemberData(nameof(Forms))]
    public Task Seed_comes_back_after_a_partition_of_minutes(Form form) => Stage.RunAsync(async stage =>
    {
        Actor seed = stage.StartRelay(), node = stage.StartWithSeeds(stage.Home(), [EntryOf(seed, form)]);
        await node.Node.JoinAsync();
        string ticket = node.Node.Ticket;

        stage.Network.Partition(seed.Host);
        await stage.Seconds(180);
        await stage.UpToSeconds(20);
        node.Node.GetSeeds()[0].Handles.Should().BeEmpty();
        node.Node.GetSeeds()[0].Error.Error.Should().BeOneOf(WireError.PeerSilent, WireError.PeerNotFound);
        stage.Network.Heal();

        await ShouldConnectAsync(stage, node, seed, RetrySeconds);
        await stage.UntilAsync(() => node.Node.Ticket == ticket, withinSeconds: 1);
        node.Log.Should().ContainSingle(line => line.Contains("will be tried again"), "an outage is logged once");
    }, seeds: 1);

    [Theory]
    [InlineData(Form.Name)]
    [InlineData(Form.Address)]
    public Task Seed_that_restarts_with_a_new_key_is_taken_as_it_is(Form form) => Stage.RunAsync(async stage =>
    {
        Actor old = stage.StartRelay(), node = stage.StartWithSeeds(stage.Home(), [EntryOf(old, form)]);
        await node.Node.JoinAsync();

        stage.Simulation.Crash(old.Node);
        Actor seed = stage.StartRelay(host: old.Host);

        await ShouldConnectAsync(stage, node, seed, withinSeconds: 14);
        Actor caller = stage.StartWithSeeds(stage.Home(), []);
        await (await Pair.MeetAsync(stage, caller, node)).ShouldCarryEverythingAsync();
    }, seeds: 1);

    [Fact]
    public Task Seed_that_is_named_with_its_id_is_not_taken_with_another() => Stage.RunAsync(async stage =>
    {
        Actor old = stage.StartRelay();
        stage.Simulation.Crash(old.Node);
        Actor other = stage.StartRelay(host: old.Host), node = stage.StartWithSeeds(stage.Home(), [EntryOf(old, Form.IdAndName)]);

        await node.Node.JoinAsync().ShouldFailAsync(WireError.WrongPeer);

        other.Associations.Should().Be(0);
    });

    [Fact]
    public Task Seed_that_leaves_and_starts_again_is_found() => Stage.RunAsync(async stage =>
    {
        Actor seed = stage.StartRelay(), node = await stage.JoinAsync(stage.Home(), seed);

        await seed.Node.DisposeAsync();
        await stage.UntilAsync(() => node.Seeds() is [], withinSeconds: 0.1);
        await stage.Seconds(3);

        await ShouldConnectAsync(stage, node, stage.Restart(seed), withinSeconds: 1);
    });

    [Theory]
    [InlineData(Form.Name)]
    [InlineData(Form.IdAndName)]
    public Task Seed_that_moves_is_followed_by_its_name(Form form) => Stage.RunAsync(async stage =>
    {
        Actor seed = stage.StartRelay(), node = stage.StartWithSeeds(stage.Home(), [EntryOf(seed, form)]);
        await node.Node.JoinAsync();

        seed.Host.MoveTo(null);

        await stage.UntilAsync(
            () => node.Node.GetSeeds()[0].Handles is [var found] && seed.Host.Address.Equals(found.Route.EndPoint?.Address),
            withinSeconds: 15);
        await stage.Seconds(1);
        await Pair.MeetAsync(stage, stage.StartWithSeeds(stage.Home(), []), node);
        await stage.Seconds(60);
        node.Seeds().Should().Equal(seed.Node.Id);
    }, seeds: 1);

    [Fact]
    public Task Name_that_is_given_to_another_seed_is_followed_while_the_old_one_lives() => Stage.RunAsync(async stage =>
    {
        Actor old = stage.StartRelay(), seed = stage.StartRelay();
        stage.Network.SetName("seeds", old.Host.Address);
        Actor node = stage.StartWithSeeds(stage.Home(), ["seeds:9000"]);
        WireNodeHandle first = (await node.Node.JoinAsync()).Single();

        stage.Network.SetName("seeds", seed.Host.Address);

        await ShouldConnectAsync(stage, node, seed, withinSeconds: 31);
        await stage.Seconds(70);
        first.Route.IsDirect.Should().BeFalse("nothing keeps the old one any more");
    });

    [Fact]
    public Task Seed_stays_while_its_name_does_not_resolve() => Stage.RunAsync(async stage =>
    {
        Actor seed = stage.StartRelay(), node = await stage.JoinAsync(stage.Home(), seed);

        stage.Network.SetName(seed.Host.Name);
        await stage.Seconds(120);

        node.Seeds().Should().Equal(seed.Node.Id);
        (node.Node.GetSeeds()[0].Error, seed.Associations).Should().Be((null, 1));
    });

    [Fact]
    public Task Nodes_take_the_same_four_of_a_names_many_records() => Stage.RunAsync(async stage =>
    {
        Actor[] seeds = [.. Enumerable.Range(0, 9).Select(_ => stage.StartRelay())];
        List<Actor> nodes = [];
        for (int i = 0; i < 2; i++)
        {
            stage.Simulation.Random.Shuffle(seeds);
            stage.Network.SetName("seeds", [.. seeds.Select(seed => seed.Host.Address)]);
            nodes.Add(stage.StartWithSeeds(stage.Home(), ["seeds:9000"]));
            await stage.Seconds(1);
        }

        nodes[0].Seeds().Should().HaveCount(4).And.BeEquivalentTo(nodes[1].Seeds());
    }, seeds: 1);

    [Fact]
    public Task Name_whose_first_records_are_dead_leads_to_the_live_one_and_keeps_it() => Stage.RunAsync(async stage =>
    {
        IPAddress[] dead = [.. Enumerable.Range(0, 5).Select(_ => stage.Network.AddHost().Address)];
        Actor seed = stage.StartRelay();
        stage.Network.SetName("seeds", [.. dead, seed.Host.Address]);
        Actor node = stage.StartWithSeeds(stage.Home(), ["seeds:9000"]);

        await ShouldConnectAsync(stage, node, seed, withinSeconds: 25);

        await stage.Seconds(100);
        node.Seeds().Should().Equal(seed.Node.Id);
        seed.Associations.Should().Be(1);
    }, seeds: 1);

    [Fact]
    public Task Dead_record_does_not_hold_up_the_return_of_a_live_one() => Stage.RunAsync(async stage =>
    {
        Actor seed = stage.StartRelay();
        stage.Network.SetName("seeds", seed.Host.Address, stage.Network.AddHost().Address);
        Actor node = stage.StartWithSeeds(stage.Home(), ["seeds:9000"]);
        await stage.Seconds(11);

        await seed.Node.DisposeAsync();

        await ShouldConnectAsync(stage, node, stage.Restart(seed), withinSeconds: 4);
    });

    [Theory]
    [MemberData(nameof(Forms))]
    public Task Node_skips_itself(Form form) => Stage.RunAsync(async stage =>
    {
        var keyed = new WireOptions { Key = NodeKey.Generate() };
        Actor earlier = stage.StartRelay(keyed), other = stage.StartRelay();
        string self = EntryOf(earlier, form);
        async Task<Actor> RestartAsync(params string[] seeds)
        {
            await earlier.Node.DisposeAsync();
            return earlier = stage.StartWithSeeds(earlier.Host, seeds, keyed);
        }

        Actor alone = await RestartAsync(self);
        (await alone.Node.JoinAsync()).Should().BeEmpty();
        await stage.Seconds(30);
        alone.Node.GetSeeds()[0].Should().BeEquivalentTo(new { IsSelf = true, Error = default(WireException) });
        alone.Associations.Should().Be(0);

        Actor node = await RestartAsync(self, other.AsSeed());
        (await node.Node.JoinAsync()).Select(seed => seed.Id).Should().Equal(other.Node.Id);
    }, seeds: 1);

    [Fact]
    public Task Nodes_that_share_one_list_all_connect_to_each_other() => Stage.RunAsync(async stage =>
    {
        SimulatedHost[] hosts = [.. Enumerable.Range(0, 3).Select(_ => stage.Network.AddHost())];
        stage.Network.SetName("seeds", [.. hosts.Select(host => host.Address)]);
        Actor[] nodes = [.. hosts.Select(host => stage.StartWithSeeds(host, ["seeds:9000"]))];

        await Task.WhenAll(nodes.Select(node => node.Node.JoinAsync()));
        await stage.Seconds(100);

        nodes.Should().OnlyContain(node => node.Seeds().Length == 2 && node.Associations == 2);
    });

    [Fact]
    public Task Seed_that_is_listed_twice_is_one_seed() => Stage.RunAsync(async stage =>
    {
        Actor seed = stage.StartRelay();
        Actor node = stage.StartWithSeeds(stage.Home(), [.. Enum.GetValues<Form>().Select(form => EntryOf(seed, form))]);

        (await node.Node.JoinAsync()).Should().ContainSingle();

        await stage.Seconds(1);
        node.Node.GetSeeds().Should().OnlyContain(status => status.Handles.Count == 1);
        seed.Associations.Should().Be(1);
    });

    [Fact]
    public Task Refusing_seed_is_asked_ever_more_seldom_but_never_given_up() => Stage.RunAsync(async stage =>
    {
        List<double> askedAt = [];
        Actor seed = stage.StartRelay(new() { Admit = Refuse });
        stage.StartWithSeeds(stage.Home(), [seed.AsSeed()]);

        await stage.Seconds(300);

        double[] pauses = [.. askedAt.Zip(askedAt.Skip(1), (earlier, later) => later - earlier)];
        pauses[0].Should().BeLessThan(0.5);
        pauses[6..].Should().HaveCountGreaterThan(25).And.OnlyContain(pause => pause >= 5 && pause < RetrySeconds);

        bool Refuse(NodeAddress caller)
        {
            askedAt.Add(stage.Simulation.Elapsed.TotalSeconds);
            return false;
        }
    }, seeds: 1);

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task Seed_that_either_side_closes_is_connected_again(bool nodeCloses) => Stage.RunAsync(async stage =>
    {
        Actor seed = stage.StartRelay(), node = await stage.JoinAsync(stage.Home(), seed);

        await (nodeCloses ? node.HandleOf(seed) : seed.Node.GetPeers().Single()).CloseAsync();

        await stage.UntilAsync(() => seed.Associations == 2, withinSeconds: 1);
        await ShouldConnectAsync(stage, node, seed, withinSeconds: 0.1);
    }, seeds: 1);

    [Fact]
    public Task Seed_is_kept_whatever_its_handles_KeepAlive_says() => Stage.RunAsync(async stage =>
    {
        Actor seed = stage.StartRelay(), node = await stage.JoinAsync(stage.Home(), seed);

        node.HandleOf(seed).KeepAlive = true;
        await stage.Seconds(1);
        node.HandleOf(seed).KeepAlive = false;
        await stage.Seconds(150);

        node.Seeds().Should().Equal(seed.Node.Id);
        seed.Associations.Should().Be(1);
    });

    [Fact]
    public Task Seed_of_version_1_is_joined_and_relays() => Stage.RunAsync(async stage =>
    {
        Actor seed = stage.StartRelay(new() { IsVersion1 = true });

        Pair pair = await Pair.MeetAsync(stage, stage.Home(), stage.Home(), seed);

        await pair.ShouldCarryEverythingAsync();
        (pair.Bob.Node.Nat, pair.Bob.Node.ObservedEndPoint).Should().Be((NatKind.Unknown, null));
    });

    private static Task ShouldConnectAsync(Stage stage, Actor node, Actor seed, double withinSeconds) =>
        stage.UntilAsync(() => node.Seeds().SequenceEqual([seed.Node.Id]) && Knows(seed, node), withinSeconds);

    private static bool Knows(Actor seed, Actor node) =>
        seed.Node.GetPeers().Any(peer => peer.Id == node.Node.Id && peer.Liveness == Liveness.Alive);

    private static string EntryOf(Actor seed, Form form) => form switch
    {
        Form.Name => seed.AsSeed(),
        Form.Address => seed.Node.Address.EndPoint.ToString(),
        Form.IdAndAddress => seed.Node.Address.ToString(),
        Form.IdAndName => $"{seed.Node.Id}@{seed.AsSeed()}",
        _ => seed.Node.Ticket,
    };
}
