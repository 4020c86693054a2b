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
