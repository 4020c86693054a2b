using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Diagnostics.HealthChecks;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Options;

namespace Wire.Hosting.Tests;

public sealed class HostingTests : HostTest
{
    [Fact]
    public void Every_plain_option_binds()
    {
        var values = typeof(WireOptions).GetProperties()
            .Select(property => (property, value: Sample(property.PropertyType)))
            .Where(pair => pair.value is not null).ToList();
        using IHost host = Build(values.Select(pair => $"{pair.property.Name}={pair.value}").ToArray());

        WireOptions options = host.Services.GetRequiredService<IOptions<WireOptions>>().Value;

        values.Should().HaveCountGreaterThan(15);
        values.ForEach(pair => pair.property.GetValue(options).Should().Be(pair.value, pair.property.Name));

        static object Sample(Type type) =>
            type == typeof(string) ? "text" : type == typeof(int) ? 77 : type == typeof(long) ? 1L << 33 : type == typeof(bool) ? true
            : type == typeof(TimeSpan) ? TimeSpan.FromSeconds(1.5) : type == typeof(NodeId?) ? NodeKey.Generate().Id : null;
    }

    [Theory]
    [InlineData("MaxOpenSocket=3", "Wire:MaxOpenSocket is not a setting*MaxOpenSockets*")]
    [InlineData("MaxOpenSockets=many", "Wire:MaxOpenSockets is 'many'*whole number*")]
    [InlineData("MaxOpenSockets=-1", "*MaxOpenSockets is -1*")]
    [InlineData("DeadAfter=10", "Wire:DeadAfter is '10'*00:00:10*")]
    [InlineData("Listen:Port=9000", "Wire:Listen must be a single value*")]
    [InlineData("Listen=127.0.0.1:70000", "*Listen is '127.0.0.1:70000'*")]
    [InlineData("NetworkSecret=", "*NetworkSecret*openssl rand*")]
    [InlineData("Id=12", "Wire:Id is '12'*")]
    [InlineData("KeyFile=", "Wire:KeyFile must be the path*")]
    public async Task Bad_setting_stops_the_start_with_its_name(string setting, string message)
    {
        using IHost host = Build([setting]);

        await FluentActions.Awaiting(() => host.StartAsync()).Should().ThrowAsync<Exception>().WithMessage(message);
    }

    [Fact]
    public async Task Key_file_keeps_the_id_across_starts()
    {
        string[] settings = ["keyfile=node.pem", $"NetworkSecret={Secret}"];
        using IHost first = Build(settings), second = Build(settings);

        await first.StartAsync();
        await second.StartAsync();

        NodeOf(second).Id.Should().Be(NodeOf(first).Id).And.Be(NodeKey.LoadOrCreate(Path.Combine(Root, "node.pem")).Id);
    }

    [Fact]
    public async Task Damaged_key_file_stops_the_start_and_is_kept()
    {
        string path = Path.Combine(Root, "node.pem");
        await File.WriteAllTextAsync(path, "not a key");
        using IHost host = Build(["KeyFile=node.pem"]);

        await FluentActions.Awaiting(() => host.StartAsync())
            .Should().ThrowAsync<InvalidOperationException>().WithMessage("Wire:KeyFile*node.pem*");
        (await File.ReadAllTextAsync(path)).Should().Be("not a key");
    }

    [Fact]
    public async Task Stopping_drains_what_other_services_send_as_they_stop()
    {
        await using var peer = WireNode.Start();
        using IHost host = Build(["Linger=00:01:00"], services => services.AddHostedService(
            provider => new Farewell(provider.GetRequiredService<WireNode>(), peer.Address)));
        await host.StartAsync();

        await host.StopAsync().WaitAsync(Deadline);

        (await peer.ReceiveAsync().AsTask().WaitAsync(Deadline)).Payload.ToArray().Should().Equal("bye"u8.ToArray());
    }

    [Fact]
    public async Task Node_logs_through_the_host()
    {
        using IHost host = Build([]);

        await host.StartAsync();
        await host.StopAsync();

        Log.Should().ContainSingle(line => line.Id == 1).Which.Text.Should().Contain(NodeOf(host).Address.ToString());
    }

    [Fact]
    public async Task Health_follows_the_peers_and_the_node()
    {
        using IHost host = Build([], services => services.AddHealthChecks().AddWireCheck());
        await host.StartAsync();
        var health = host.Services.GetRequiredService<HealthCheckService>();
        var died = new TaskCompletionSource();
        NodeOf(host).LivenessChanged += (_, change) => _ = change.Current == Liveness.Dead && died.TrySetResult();
        await using var peer = WireNode.Start();
        WireNodeHandle handle = await NodeOf(host).ConnectAsync(peer.Address.ToString());
        await handle.PingAsync();
        handle.KeepAlive = true;
        (await health.CheckHealthAsync()).Status.Should().Be(HealthStatus.Healthy);

        await peer.DisposeAsync();
        await died.Task.WaitAsync(Deadline);
        (await health.CheckHealthAsync()).Status.Should().Be(HealthStatus.Degraded);

        await host.StopAsync();
        (await health.CheckHealthAsync()).Status.Should().Be(HealthStatus.Unhealthy);
    }

    [Fact]
    public async Task Stuck_loop_is_unhealthy()
    {
        using var release = new ManualResetEventSlim();
        var entered = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        using IHost host = Build([], services => services
            .Configure<WireOptions>(options => options.InlineReceiver = _ =>
            {
                entered.SetResult();
                release.Wait(Deadline);
            })
            .AddHealthChecks().AddWireCheck());
        await host.StartAsync();
        await NodeOf(host).Self.SendAsync(new byte[1]);
        await entered.Task.WaitAsync(Deadline);

        HealthReport report = await host.Services.GetRequiredService<HealthCheckService>().CheckHealthAsync();
        release.Set();

        report.Status.Should().Be(HealthStatus.Unhealthy);
        report.Entries["wire"].Description.Should().Contain("InlineReceiver");
    }

    private sealed class Farewell(WireNode node, NodeAddress peer) : IHostedService
    {
        public Task StartAsync(CancellationToken cancellationToken) => Task.CompletedTask;

        public async Task StopAsync(CancellationToken cancellationToken) =>
            await node.GetHandle(peer).SendAsync("bye"u8.ToArray(), cancellationToken);
    }
}
