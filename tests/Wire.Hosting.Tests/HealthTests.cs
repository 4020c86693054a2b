using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Diagnostics.HealthChecks;
using Microsoft.Extensions.Hosting;

namespace Wire.Hosting.Tests;

public sealed class HealthTests : HostTest
{
    [Fact]
    public async Task New_node_and_idle_node_are_healthy()
    {
        using IHost host = Start("IdleTimeout=50ms");
        await using var peer = WireNode.Start();
        (await CheckAsync(host)).Status.Should().Be(HealthStatus.Healthy);

        Task idle = WhenAsync(host, peer, Liveness.Unknown);
        await NodeOf(host).GetHandle(peer.Address).PingAsync();
        await idle;

        (await CheckAsync(host)).Status.Should().Be(HealthStatus.Healthy);
    }

    [Fact]
    public async Task Node_is_degraded_from_when_its_last_peer_goes_until_another_comes()
    {
        using IHost host = Start();
        await using WireNode first = WireNode.Start(), second = WireNode.Start(), third = WireNode.Start();
        await NodeOf(host).GetHandle(first.Address).PingAsync();
        await NodeOf(host).GetHandle(second.Address).PingAsync();

        await Task.WhenAll(WhenAsync(host, first, Liveness.Dead), first.DisposeAsync().AsTask());
        (await CheckAsync(host)).Status.Should().Be(HealthStatus.Healthy);

        await Task.WhenAll(WhenAsync(host, second, Liveness.Dead), second.DisposeAsync().AsTask());
        GC.Collect();
        HealthReportEntry alone = await CheckAsync(host);
        alone.Status.Should().Be(HealthStatus.Degraded);
        alone.Description.Should().Contain($"{second.Address} left");

        await NodeOf(host).GetHandle(third.Address).PingAsync();
        (await CheckAsync(host)).Status.Should().Be(HealthStatus.Healthy);
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task Join_that_fails_on_a_wrong_secret_is_degraded(bool withId)
    {
        using IHost host = Start("DeadAfter=300ms");
        await using var seed = WireNode.Start(new WireOptions { NetworkSecret = Secret });
        string target = withId ? seed.Address.ToString() : seed.Address.EndPoint.ToString();

        WireException failure = await Assert.ThrowsAsync<WireException>(() => NodeOf(host).ConnectAsync(target));

        HealthReportEntry entry = await CheckAsync(host);
        entry.Status.Should().Be(HealthStatus.Degraded);
        entry.Description.Should().Contain(failure.Message);
    }

    [Fact]
    public async Task Node_without_seeds_says_nothing_of_them()
    {
        using IHost host = Start();

        HealthReportEntry entry = await CheckAsync(host);

        entry.Description.Should().BeNull();
        entry.Data.Keys.Should().BeEquivalentTo("address", "alive", "suspected", "dead", "sockets");
    }

    [Fact]
    public async Task Host_starts_while_its_seed_is_silent_and_is_degraded_until_it_has_joined()
    {
        using var release = new ManualResetEventSlim();
        await using var seed = WireNode.Start(new WireOptions { Admit = _ => release.Wait(Deadline) });
        using IHost host = Start($"Seeds={seed.Address}", "DeadAfter=2m");

        HealthReportEntry joining = await CheckAsync(host);
        release.Set();
        await NodeOf(host).JoinAsync().WaitAsync(Deadline);
        HealthReportEntry joined = await CheckAsync(host);

        (joining.Status, joining.Description, joining.Data["seeds"]).Should().Be((HealthStatus.Degraded, "Joining.", 0));
        (joined.Status, joined.Description, joined.Data["seeds"]).Should().Be((HealthStatus.Healthy, "Joined.", 1));
    }

    [Fact]
    public async Task Node_that_has_lost_every_seed_is_degraded_with_each_error_though_a_peer_is_alive()
    {
        await using WireNode first = WireNode.Start(), second = WireNode.Start(), peer = WireNode.Start();
        using IHost host = Start($"Seeds={first.Address},{second.Address}");
        await NodeOf(host).GetHandle(peer.Address).PingAsync();
        await CheckUntilAsync(host, entry => entry.Data["seeds"] is 2);

        await first.DisposeAsync();
        HealthReportEntry half = await CheckUntilAsync(host, entry => entry.Data["seeds"] is 1);
        await second.DisposeAsync();
        HealthReportEntry none = await CheckUntilAsync(host, entry => entry.Data["seeds"] is 0);

        half.Status.Should().Be(HealthStatus.Healthy);
        half.Description.Should().Match($"Joined. [{first.Address}] ?*");
        (none.Status, none.Data["alive"]).Should().Be((HealthStatus.Degraded, 1));
        none.Description.Should().Match($"No seed answers. [{first.Address}] ?* [{second.Address}] ?*");
    }

    [Fact]
    public async Task Node_that_is_its_only_seed_is_healthy()
    {
        using IHost host = Start("KeyFile=node.pem", $"Seeds={NodeKey.LoadOrCreate(Path.Combine(Root, "node.pem")).Id}");
        await NodeOf(host).JoinAsync().WaitAsync(Deadline);

        HealthReportEntry entry = await CheckAsync(host);

        (entry.Status, entry.Description).Should().Be((HealthStatus.Healthy, "This node is its only seed."));
    }

    /// <summary>No event says that a seed's status has changed.</summary>
    private static async Task<HealthReportEntry> CheckUntilAsync(IHost host, Func<HealthReportEntry, bool> isReached)
    {
        using var deadline = new CancellationTokenSource(Deadline);
        HealthReportEntry entry;
        while (!isReached(entry = await CheckAsync(host)))
        {
            await Task.Delay(10, deadline.Token);
        }

        return entry;
    }

    private static async Task<HealthReportEntry> CheckAsync(IHost host) =>
        (await host.Services.GetRequiredService<HealthCheckService>().CheckHealthAsync()).Entries["wire"];

    private static Task WhenAsync(IHost host, WireNode peer, Liveness liveness)
    {
        var changed = new TaskCompletionSource();
        NodeOf(host).LivenessChanged += (_, change) =>
            _ = change.Handle.Id == peer.Id && change.Current == liveness && changed.TrySetResult();
        return changed.Task.WaitAsync(Deadline);
    }

    private IHost Start(params string[] settings)
    {
        IHost host = Build(settings, services => services.AddHealthChecks().AddWireCheck());
        host.Start();
        return host;
    }
}
