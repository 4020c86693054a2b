using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection.Extensions;
using Microsoft.Extensions.Diagnostics.HealthChecks;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Options;
using Wire;
using Wire.Hosting;

namespace Microsoft.Extensions.DependencyInjection;

/// <summary>Puts a <see cref="WireNode"/> into a generic host. Call these while building the host, from one thread.</summary>
public static class WireHostingExtensions
{
    /// <summary>
    /// Adds one <see cref="WireNode"/> as a singleton. It starts with the host, logs through it, and drains when the
    /// host stops, as on SIGTERM. A misspelt or invalid setting makes the host's start throw, with the setting's name.
    /// </summary>
    /// <param name="services">The host's services.</param>
    /// <param name="configuration">
    /// The section to read, usually <c>Wire</c>. It holds the plain values of <see cref="WireOptions"/>, and
    /// <c>KeyFile</c>: a path, from the content root, for <see cref="NodeKey.LoadOrCreate"/>.
    /// </param>
    /// <param name="configure">Runs after the section is read, for what cannot be written as text.</param>
    /// <returns>The same services.</returns>
    /// <exception cref="ArgumentNullException"><paramref name="services"/> or <paramref name="configuration"/> is null.</exception>
    public static IServiceCollection AddWireNode(this IServiceCollection services, IConfiguration configuration, Action<WireOptions>? configure = null)
    {
        ArgumentNullException.ThrowIfNull(services);
        ArgumentNullException.ThrowIfNull(configuration);
        services.AddOptions<WireOptions>().Configure<IServiceProvider>((options, provider) =>
            WireConfiguration.Bind(configuration, options, provider.GetService<IHostEnvironment>()?.ContentRootPath ?? ""));
        return services.AddWireNode(configure);
    }

    /// <summary>Adds one <see cref="WireNode"/> as a singleton, with options from code alone.</summary>
    /// <param name="services">The host's services.</param>
    /// <param name="configure">Sets the options.</param>
    /// <returns>The same services.</returns>
    /// <exception cref="ArgumentNullException"><paramref name="services"/> is null.</exception>
    public static IServiceCollection AddWireNode(this IServiceCollection services, Action<WireOptions>? configure = null)
    {
        ArgumentNullException.ThrowIfNull(services);
        services.AddOptions<WireOptions>().Configure<IServiceProvider>((options, provider) =>
        {
            options.LoggerFactory ??= provider.GetService<ILoggerFactory>();
            configure?.Invoke(options);
        });
        services.TryAddSingleton(provider => WireNode.Start(provider.GetRequiredService<IOptions<WireOptions>>().Value));
        return services.AddHostedService<WireNodeService>();
    }

    /// <summary>
    /// Adds a check of the node that <c>AddWireNode</c> adds. It is unhealthy when the node has stopped or its loop is
    /// stuck, and degraded when no peer is alive while some are suspected, or dead and kept alive.
    /// </summary>
    /// <param name="builder">The host's health checks.</param>
    /// <param name="name">The check's name.</param>
    /// <param name="failureStatus">What to report in place of unhealthy.</param>
    /// <param name="tags">Tags to filter checks by.</param>
    /// <returns>The same builder.</returns>
    /// <exception cref="ArgumentNullException"><paramref name="builder"/> or <paramref name="name"/> is null.</exception>
    public static IHealthChecksBuilder AddWireCheck(this IHealthChecksBuilder builder, string name = "wire", HealthStatus? failureStatus = null, IEnumerable<string>? tags = null)
    {
        ArgumentNullException.ThrowIfNull(builder);
        return builder.Add(new HealthCheckRegistration(name, provider => new WireHealthCheck(provider.GetRequiredService<WireNode>()), failureStatus, tags));
    }
}
