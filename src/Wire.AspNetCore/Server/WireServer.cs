using Microsoft.AspNetCore.Hosting.Server;
using Microsoft.AspNetCore.Hosting.Server.Features;
using Microsoft.AspNetCore.Http.Features;
using Microsoft.AspNetCore.Server.Kestrel.Core;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Options;

namespace Wire.AspNetCore.Server;

/// <summary>
/// Runs the app on its own server, and on a second Kestrel that listens on the node. One Kestrel cannot do both: an
/// endpoint added in code makes it ignore the app's URLs, and would get the app's defaults, such as TLS.
/// </summary>
/// <param name="own">The app's own server, which the container disposes. Null to serve on Wire alone.</param>
/// <param name="node">The host's node.</param>
/// <param name="options">The app's options for Kestrel.</param>
/// <param name="loggers">The host's.</param>
internal sealed partial class WireServer(
    IServer? own, WireNode node, IOptions<KestrelServerOptions> options, ILoggerFactory loggers) : IServer
{
    private KestrelServer? _onWire;

    public IFeatureCollection Features { get; } = own?.Features ?? FeaturesWithAddresses();

    public static string HostOf(WireNode node) => $"{node.Id}.wire";

    public async Task StartAsync<TContext>(IHttpApplication<TContext> application, CancellationToken cancellationToken)
        where TContext : notnull
    {
        _onWire = new KestrelServer(
            Options.Create(KestrelOnWire.OptionsFor(node.Id, options.Value)),
            new WireConnectionListenerFactory(node),
            loggers);
        await _onWire.StartAsync(application, cancellationToken).ConfigureAwait(false);

        string url = $"http://{HostOf(node)}";
        if (own is null)
        {
            // The host logs these as where it listens.
            ICollection<string> addresses = Features.GetRequiredFeature<IServerAddressesFeature>().Addresses;
            addresses.Clear();
            addresses.Add(url);
            return;
        }

        try
        {
            await own.StartAsync(application, cancellationToken).ConfigureAwait(false);
        }
        catch
        {
            _onWire.Dispose();
            throw;
        }

        ILogger log = loggers.CreateLogger("Wire");
        LogListening(log, url);
    }

    public Task StopAsync(CancellationToken cancellationToken) => Task.WhenAll(
        _onWire?.StopAsync(cancellationToken) ?? Task.CompletedTask,
        own?.StopAsync(cancellationToken) ?? Task.CompletedTask);

    public void Dispose() => _onWire?.Dispose();

    private static FeatureCollection FeaturesWithAddresses()
    {
        var features = new FeatureCollection();
        features.Set<IServerAddressesFeature>(new ServerAddressesFeature());
        return features;
    }

    [LoggerMessage(60, LogLevel.Information, "Now listening on: {Url}")]
    private static partial void LogListening(ILogger logger, string url);
}
