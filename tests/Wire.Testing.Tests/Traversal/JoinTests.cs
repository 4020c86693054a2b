using Wire.Testing.Tests.FieldFaults;

namespace Wire.Testing.Tests.Traversal;

/// <summary>When <see cref="WireNode.JoinAsync"/> ends, and what it says.</summary>
public class JoinTests
{
    [Fact]
    public Task Join_without_seeds_is_done_at_once() => Stage.RunAsync(async stage =>
    {
        (await stage.Start().Node.JoinAsync()).Should().BeEmpty();

        stage.Simulation.Elapsed.TotalSeconds.Should().BeLessThan(0.01);
    });

    [Fact]
    public Task Join_waits_only_for_the_first_seed() => Stage.RunAsync(async stage =>
    {
        Actor seed = stage.StartRelay();
        Actor node = stage.StartWithSeeds(stage.Home(), [$"{stage.Network.AddHost().Name}:9000", "nowhere:9000", seed.AsSeed()]);

        (await node.Node.JoinAsync()).Select(handle => handle.Id).Should().Equal(seed.Node.Id);

        stage.Simulation.Elapsed.TotalSeconds.Should().BeLessThan(0.1);
        node.Node.GetSeeds().Select(status => status.Error?.Error).Should().Equal(null, WireError.AddressUnavailable, null);
    });

    [Theory]
    [InlineData(true, 6)]
    [InlineData(false, 6)]
    [InlineData(false, 9)]
    public Task Join_waits_for_a_seed_that_starts_late(bool nameResolves, int afterSeconds) => Stage.RunAsync(async stage =>
    {
        SimulatedHost host = stage.Network.AddHost();
        stage.Network.SetName("seed", nameResolves ? [host.Address] : []);
        Task<IReadOnlyList<WireNodeHandle>> joining = stage.StartWithSeeds(stage.Home(), ["seed:9000"]).Node.JoinAsync();

        await stage.Seconds(afterSeconds);
        Actor seed = stage.StartRelay(host: host);
        stage.Network.SetName("seed", host.Address);

        (await joining).Single().Id.Should().Be(seed.Node.Id);
    }, seeds: 4);

    [Fact]
    public Task Failed_join_says_what_each_seed_did() => Stage.RunAsync(async stage =>
    {
        SimulatedHost own = stage.Network.AddHost();
        string[] seeds =
        [
            $"{stage.Network.AddHost().Name}:9000",
            stage.StartRelay(new() { Admit = _ => false }).AsSeed(),
            stage.StartRelay(new() { NetworkSecret = Internet.OtherSecret }).AsSeed(),
            "nowhere:9000",
            $"{own.Name}:9000",
        ];
        Actor node = stage.StartWithSeeds(own, seeds);

        WireException error = await Assert.ThrowsAsync<WireException>(() => node.Node.JoinAsync());

        stage.Simulation.Elapsed.TotalSeconds.Should().BeInRange(10, 11);
        IReadOnlyList<SeedStatus> statuses = node.Node.GetSeeds();
        statuses.Select(status => status.Error?.Error).Should().Equal(
            WireError.PeerSilent, WireError.Refused, WireError.SecretMismatch, WireError.AddressUnavailable, null);
        error.Error.Should().Be(WireError.Refused, "an answer tells more than a silence");
        error.Message.Should().ContainAll(statuses.Select(status => $"[{status.Seed}] {status.Error?.Message ?? "It is this node"}"));
    });

    [Fact]
    public Task Node_goes_on_after_a_failed_join_and_the_next_join_does_not_wait_out_the_pause() => Stage.RunAsync(async stage =>
    {
        Actor node = stage.StartWithSeeds(stage.Home(), ["seed:9000"]);
        await node.Node.JoinAsync().ShouldFailAsync(WireError.AddressUnavailable);
        await stage.Seconds(60);
        stage.StartRelay(host: stage.Network.AddHost("seed"));
        TimeSpan began = stage.Simulation.Elapsed;

        (await node.Node.JoinAsync()).Should().ContainSingle();

        (stage.Simulation.Elapsed - began).TotalSeconds.Should().BeLessThan(0.75);
        node.Node.GetSeeds()[0].Error.Should().BeNull();
    });

    [Fact]
    public Task Join_fails_in_time_when_the_seed_has_just_left() => Stage.RunAsync(async stage =>
    {
        Actor seed = stage.StartRelay(), node = await stage.JoinAsync(stage.Home(), seed);
        await seed.Node.DisposeAsync();
        await stage.Seconds(0.1);

        await node.Node.JoinAsync().ShouldFailAsync(WireError.PeerLeft);

        stage.Simulation.Elapsed.TotalSeconds.Should().BeLessThan(12);
    });

    [Fact]
    public Task Cancelled_join_leaves_other_joins_and_the_dialling_alone() => Stage.RunAsync(async stage =>
    {
        SimulatedHost host = stage.Network.AddHost("seed");
        Actor node = stage.StartWithSeeds(stage.Home(), ["seed:9000"]);
        using var impatient = new CancellationTokenSource(TimeSpan.FromSeconds(1), stage.Simulation.Time);
        Task<IReadOnlyList<WireNodeHandle>> patient = node.Node.JoinAsync();

        OperationCanceledException error =
            await Assert.ThrowsAnyAsync<OperationCanceledException>(() => node.Node.JoinAsync(impatient.Token));

        error.CancellationToken.Should().Be(impatient.Token);
        stage.StartRelay(host: host);
        (await patient).Should().ContainSingle();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => node.Node.JoinAsync(impatient.Token));
    });

    [Theory]
    [InlineData(0)]
    [InlineData(0.012)]
    [InlineData(3)]
    public Task Disposal_ends_a_join_at_once(double afterSeconds) => Stage.RunAsync(async stage =>
    {
        Actor refusing = stage.StartRelay(new() { Admit = _ => false });
        Actor node = stage.StartWithSeeds(stage.Home(), [$"{stage.Network.AddHost().Name}:9000", "nowhere:9000", refusing.AsSeed()]);
        Task joining = node.Node.JoinAsync();
        await stage.Seconds(afterSeconds);

        await node.Node.DisposeAsync();

        await joining.ShouldFailAsync(WireError.Stopped);
        stage.Simulation.Elapsed.TotalSeconds.Should().BeLessThan(afterSeconds + 0.1);
        await Assert.ThrowsAsync<ObjectDisposedException>(() => node.Node.JoinAsync());
        node.Node.GetSeeds().Should().HaveCount(3);
    });

    [Fact]
    public Task Disposed_node_has_no_connected_seeds() => Stage.RunAsync(async stage =>
    {
        Actor node = await stage.JoinAsync(stage.Home(), stage.StartRelay());

        await node.Node.DisposeAsync();

        node.Seeds().Should().BeEmpty();
    });
}
