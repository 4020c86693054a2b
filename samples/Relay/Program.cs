using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using Relay;
using Wire;

if (args.Any(argument => argument is "--help" or "-h"))
{
    Console.WriteLine(CommandLine.Usage);
    return 0;
}

IHost host;
try
{
    host = Build(CommandLine.Parse(args));

    // Resolving the node starts it. Within StartAsync, a mistake would be logged with a stack trace.
    WireNode node = host.Services.GetRequiredService<WireNode>();

    // A script that has read the seed may send SIGTERM at once, so the host must be handling it by then.
    await host.StartAsync();
    Console.WriteLine($"Seed {SeedOf(node, host.Services.GetRequiredService<IConfiguration>()["Wire:Advertise"])}");
}
catch (Exception exception) when (exception is ArgumentException or InvalidOperationException)
{
    Console.Error.WriteLine($"{CommandLine.Explain(exception)}\nRelay --help shows how to use it.");
    return 2;
}
catch (WireException exception)
{
    Console.Error.WriteLine($"Failed: {exception.Message}");
    return 1;
}

using (host)
{
    await host.WaitForShutdownAsync();
}

return 0;

static IHost Build(Dictionary<string, string?> flags)
{
    HostApplicationBuilder builder = Host.CreateEmptyApplicationBuilder(new() { ContentRootPath = Environment.CurrentDirectory });
    IConfigurationRoot settings = builder.Configuration
        .AddInMemoryCollection(CommandLine.Defaults)
        .AddEnvironmentVariables()
        .AddInMemoryCollection(flags)
        .Build();

    // Standard output holds the seed alone, for scripts.
    builder.Logging
        .AddConfiguration(settings.GetSection("Logging"))
        .AddConsole(console => console.LogToStandardErrorThreshold = LogLevel.Trace)
        .AddSimpleConsole(line => (line.SingleLine, line.UseUtcTimestamp, line.TimestampFormat) = (true, true, "yyyy-MM-ddTHH:mm:ssZ "));

    TimeSpan interval = CommandLine.ReadSeconds(settings, "Relay:ReportSeconds");
    HashSet<NodeId>? allowed = settings["Relay:AllowFile"] is { } path ? AllowFile.Read(path) : null;
    builder.Services.AddWireNode(settings.GetSection("Wire"), options =>
    {
        options.AllowRelay = true;
        options.AdmitRelay = allowed is null ? null : peer => allowed.Contains(peer.Id);

        // Nothing here reads messages, so any that a peer sends must not pile up.
        options.InlineReceiver = delegate { };
    });
    builder.Services.AddHostedService(services => ActivatorUtilities.CreateInstance<Reporter>(services, interval));
    return builder.Build();
}

// The node's address holds what a name resolved to. The name itself stays right when the relay moves.
static string SeedOf(WireNode node, string? advertised) =>
    advertised?.Split(':') is [string name, ..] and { Length: <= 2 } && Uri.CheckHostName(name) == UriHostNameType.Dns
        ? $"{node.Id}@{name}:{node.Address.EndPoint.Port}"
        : node.Address.ToString();
