using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection.Extensions;
using Microsoft.Extensions.Diagnostics.HealthChecks;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using Wire;
using Wire.Hosting;
using Wire.Hosting.Handlers;

namespace Microsoft.Extensions.DependencyInjection;

/// <summary>
/// Puts a <see cref="WireNode"/> into a generic host. Call these while building the host, from one thread.
/// </summary>
public static class WireHostingExtensions
{
    /// <summary>
    /// Adds one <see cref="WireNode"/> as a singleton. It starts with the host and logs through it. When the host
    /// begins to stop, as on SIGTERM, it takes no more messages, and it drains after the other services have stopped. A
    /// misspelt or invalid setting makes the host's start throw, with the setting's name.
    /// </summary>
    /// <param name="services">The host's services.</param>
    /// <param name="configuration">
    /// The section to read, usually <c>Wire</c>. It holds the plain values of <see cref="WireOptions"/>, with units
    /// as in <c>10s</c> and <c>16MiB</c>, and two paths from the content root: <c>NetworkSecretFile</c>, and
    /// <c>KeyFile</c> for <see cref="NodeKey.LoadOrCreate"/>. <c>Seeds</c> is a list, or one string with commas.
    /// A section that is missing is logged as a warning.
    /// </param>
    /// <param name="configure">Runs after the section is read, for what cannot be written as text.</param>
    /// <returns>The same services.</returns>
    /// <exception cref="ArgumentNullException">
    /// <paramref name="services"/> or <paramref name="configuration"/> is null.
    /// </exception>
    public static IServiceCollection AddWireNode(
        this IServiceCollection services, IConfiguration configuration, Action<WireOptions>? configure = null)
    {
        ArgumentNullException.ThrowIfNull(services);
        ArgumentNullException.ThrowIfNull(configuration);
        var section = new WireConfiguration(configuration);
        services.AddSingleton(section);
        services.AddOptions<WireOptions>().Configure<IServiceProvider>((options, provider) =>
            section.Bind(options, provider.GetService<IHostEnvironment>()?.ContentRootPath ?? ""));
        return services.AddWireNode(configure);
    }

    /// <summary>Adds one <see cref="WireNode"/> as a singleton, with options from code alone.</summary>
    /// <param name="services">The host's services.</param>
    /// <param name="configure">Sets the options.</param>
    /// <returns>The same services.</returns>
    /// <exception cref="ArgumentNullException"><paramref name="services"/> is null.</exception>
    public static IServiceCollection AddWireNode(
        this IServiceCollection services, Action<WireOptions>? configure = null)
    {
        ArgumentNullException.ThrowIfNull(services);
        services.AddOptions<WireOptions>().Configure<IServiceProvider>((options, provider) =>
        {
            options.LoggerFactory ??= provider.GetService<ILoggerFactory>();
            configure?.Invoke(options);
        });
        services.TryAddSingleton<HandlerSet>();
        services.TryAddSingleton(HostedNode.Start);
        return services.AddHostedService<WireNodeService>();
    }

    /// <summary>
    /// Adds a check of the node that <c>AddWireNode</c> adds. It is unhealthy when the node has stopped or its loop is
    /// stuck, and degraded when no peer is alive because they have gone or cannot be reached. A node that is only new
    /// or idle is healthy. But one that has other nodes as seeds is degraded while none of them is connected.
    /// </summary>
    /// <param name="builder">The host's health checks.</param>
    /// <param name="name">The check's name.</param>
    /// <param name="failureStatus">What to report in place of unhealthy.</param>
    /// <param name="tags">Tags to filter checks by.</param>
    /// <returns>The same builder.</returns>
    /// <exception cref="ArgumentNullException">
    /// <paramref name="builder"/> or <paramref name="name"/> is null.
    /// </exception>
    public static IHealthChecksBuilder AddWireCheck(
        this IHealthChecksBuilder builder,
        string name = "wire",
        HealthStatus? failureStatus = null,
        IEnumerable<string>? tags = null)
    {
        ArgumentNullException.ThrowIfNull(builder);
        return builder.Add(new HealthCheckRegistration(
            name, provider => new WireHealthCheck(provider.GetRequiredService<WireNode>()), failureStatus, tags));
    }
}
