using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Diagnostics.HealthChecks;
using Microsoft.Extensions.Hosting;

namespace Wire.Release1.Api;

/// <summary>The package Wire.Transport.Hosting.</summary>
internal static class HostingApi
{
    public static async Task UseAsync()
    {
        DirectoryInfo root = Directory.CreateTempSubdirectory();
        try
        {
            await UseAsync(root.FullName);
        }
        finally
        {
            root.Delete(recursive: true);
        }
    }

    private static async Task UseAsync(string root)
    {
        HostApplicationBuilder builder = Host.CreateEmptyApplicationBuilder(new() { ContentRootPath = root });
        builder.Configuration.AddCommandLine(["Wire:KeyFile=node.pem", "Wire:DeadAfter=00:00:20"]);
        IConfiguration section = builder.Configuration.GetSection("Wire");
        builder.Services.AddWireNode(section, options => options.MaxMessageSize = 100_000);
        builder.Services.AddHealthChecks().AddWireCheck("transport", tags: ["ready"]);

        using IHost host = builder.Build();
        await host.StartAsync();
        WireNode node = host.Services.GetRequiredService<WireNode>();
        HealthCheckService health = host.Services.GetRequiredService<HealthCheckService>();
        Check.Equal(NodeKey.LoadOrCreate(Path.Combine(root, "node.pem")).Id, node.Id);
        Check.Equal(HealthStatus.Healthy, (await health.CheckHealthAsync()).Entries["transport"].Status);
        await Check.ThrowsAsync<ArgumentException>(() => node.Self.SendAsync(new byte[100_001]).AsTask());

        await using WireNode peer = WireNode.Start();
        await peer.GetHandle(node.Address).PingAsync();
        await node.GetHandle(peer.Address).SendAsync("last words"u8.ToArray());
        await host.StopAsync();
        Check.That((await peer.ReceiveAsync()).Payload.Span.SequenceEqual("last words"u8));
        Check.Equal(HealthStatus.Unhealthy, (await health.CheckHealthAsync()).Status);
    }
}
