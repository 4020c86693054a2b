using Microsoft.AspNetCore.HostFiltering;
using Microsoft.AspNetCore.Hosting.Server;
using Microsoft.AspNetCore.Server.Kestrel.Core;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.DependencyInjection.Extensions;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Options;
using Wire;
using Wire.AspNetCore.Server;

namespace Microsoft.AspNetCore.Hosting;

/// <summary>Serves an app on the host's <see cref="WireNode"/>, which <c>AddWireNode</c> adds.</summary>
public static class WireWebHostBuilderExtensions
{
    private static readonly object OwnServerKey = new();

    /// <summary>
    /// Makes the app answer at <c>http://&lt;id&gt;.wire/</c>, by HTTP/1.1 and HTTP/2 and within Kestrel's limits, as
    /// well as on the ports that it has. Peers call it with <see cref="WireHttpExtensions.CreateHttpHandler"/>.
    /// </summary>
    /// <remarks>The host's start throws if it has no node, or if <c>UseKestrel</c> is called after this.</remarks>
    /// <param name="builder">The app's web host.</param>
    /// <returns>The same builder.</returns>
    /// <exception cref="ArgumentNullException"><paramref name="builder"/> is null.</exception>
    public static IWebHostBuilder UseWire(this IWebHostBuilder builder) => Use(builder, keepsOwnServer: true);

    /// <summary>Like <see cref="UseWire"/>, but the app opens no HTTP port, whatever its configuration says.</summary>
    /// <param name="builder">The app's web host.</param>
    /// <returns>The same builder.</returns>
    /// <exception cref="ArgumentNullException"><paramref name="builder"/> is null.</exception>
    public static IWebHostBuilder UseWireOnly(this IWebHostBuilder builder) => Use(builder, keepsOwnServer: false);

    private static IWebHostBuilder Use(IWebHostBuilder builder, bool keepsOwnServer)
    {
        ArgumentNullException.ThrowIfNull(builder);
        return builder.ConfigureServices(services =>
        {
            SetOwnServerAside(services);
            services.RemoveAll<IServer>();
            services.AddSingleton<IServer, WireServer>(provider => new WireServer(
                keepsOwnServer ? provider.GetKeyedService<IServer>(OwnServerKey) : null,
                NodeOf(provider),
                provider.GetRequiredService<IOptions<KestrelServerOptions>>(),
                provider.GetRequiredService<ILoggerFactory>()));
            services.TryAddEnumerable(ServiceDescriptor.Singleton<IStartupFilter, ServerCheck>());
            services.AddOptions<HostFilteringOptions>().PostConfigure<IServiceProvider>(AllowWireHost);
        });
    }

    /// <summary>Registers it under a key, so that the container still makes and disposes it.</summary>
    private static void SetOwnServerAside(IServiceCollection services)
    {
        ServiceDescriptor? own = services.LastOrDefault(
            service => service.ServiceType == typeof(IServer) && !service.IsKeyedService);
        if (own?.ImplementationType is { } type)
        {
            services.AddKeyedSingleton(typeof(IServer), OwnServerKey, type);
        }
        else if (own?.ImplementationInstance is IServer instance)
        {
            services.AddKeyedSingleton(OwnServerKey, instance);
        }
        else if (own?.ImplementationFactory is { } factory and not Func<IServiceProvider, WireServer>)
        {
            services.AddKeyedSingleton(typeof(IServer), OwnServerKey, (provider, _) => factory(provider));
        }
    }

    /// <summary>The id is not known when <c>AllowedHosts</c> is written. An empty list filters nothing.</summary>
    private static void AllowWireHost(HostFilteringOptions options, IServiceProvider services)
    {
        if (options.AllowedHosts is { Count: > 0 })
        {
            options.AllowedHosts = [.. options.AllowedHosts, WireServer.HostOf(NodeOf(services))];
        }
    }

    private static WireNode NodeOf(IServiceProvider services) =>
        services.GetService<WireNode>() ?? throw new InvalidOperationException(
            "UseWire() serves on the host's node, and this host has none. Add one with " +
            "builder.Services.AddWireNode(builder.Configuration.GetSection(\"Wire\")).");
}
