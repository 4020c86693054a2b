using System.Diagnostics.CodeAnalysis;
using Microsoft.Extensions.DependencyInjection.Extensions;
using Microsoft.Extensions.Hosting;
using Wire;
using Wire.Hosting.Handlers;

namespace Microsoft.Extensions.DependencyInjection;

/// <summary>
/// Gives the node of <c>AddWireNode</c> handlers from the host's services. A handler's class is added as a scoped
/// service, unless it is there already. Its name is served as soon as the node listens, but it runs only once the
/// hosted services that were added before it have started. It finishes before any hosted service stops.
/// </summary>
/// <remarks>
/// A null argument throws <see cref="ArgumentNullException"/>. A name that is not allowed or has two handlers makes the
/// host's start throw <see cref="InvalidOperationException"/>, and so does a missing <c>AddWireNode</c>.
/// </remarks>
public static class WireHandlerExtensions
{
    private const DynamicallyAccessedMemberTypes Constructors = DynamicallyAccessedMemberTypes.PublicConstructors;

    /// <summary>Serves a name's messages and requests, with a scope for each.</summary>
    /// <typeparam name="THandler">The handler's class.</typeparam>
    /// <param name="services">The host's services.</param>
    /// <param name="name">1 to 64 bytes of UTF-8, compared exactly.</param>
    /// <returns>The same services.</returns>
    public static IServiceCollection AddWireHandler<[DynamicallyAccessedMembers(Constructors)] THandler>(
        this IServiceCollection services, string name)
        where THandler : class, IWireHandler =>
        services.Add<THandler>(name, (node, runner) => node.Serve(name, (message, token) =>
            runner.RunAsync<THandler>((handler, linked) => handler.HandleAsync(message, linked), token)));

    /// <summary>Serves typed messages, with a scope for each. One that does not parse is logged and skipped.</summary>
    /// <typeparam name="THandler">The handler's class.</typeparam>
    /// <typeparam name="TMessage">The type of the messages.</typeparam>
    /// <param name="services">The host's services.</param>
    /// <param name="definition">The service.</param>
    /// <returns>The same services.</returns>
    public static IServiceCollection AddWireHandler<[DynamicallyAccessedMembers(Constructors)] THandler, TMessage>(
        this IServiceCollection services, ServiceDefinition<TMessage> definition)
        where THandler : class, IWireHandler<TMessage>
    {
        ArgumentNullException.ThrowIfNull(definition);
        return services.Add<THandler>(definition.Name, (node, runner) => node.Serve(definition, (value, peer, token) =>
            runner.RunAsync<THandler>((handler, linked) => handler.HandleAsync(value, peer, linked), token)));
    }

    /// <summary>
    /// Serves typed requests, with a scope for each. One that does not parse fails with
    /// <see cref="WireError.InvalidPayload"/>.
    /// </summary>
    /// <typeparam name="THandler">The handler's class.</typeparam>
    /// <typeparam name="TRequest">The type of the requests.</typeparam>
    /// <typeparam name="TReply">The type of the replies.</typeparam>
    /// <param name="services">The host's services.</param>
    /// <param name="definition">The service.</param>
    /// <returns>The same services.</returns>
    public static IServiceCollection AddWireHandler<
        [DynamicallyAccessedMembers(Constructors)] THandler, TRequest, TReply>(
        this IServiceCollection services, ServiceDefinition<TRequest, TReply> definition)
        where THandler : class, IWireHandler<TRequest, TReply>
    {
        ArgumentNullException.ThrowIfNull(definition);
        return services.Add<THandler>(definition.Name, (node, runner) => node.Serve(definition, (value, peer, token) =>
            runner.RunAsync<THandler, TReply>((handler, linked) => handler.HandleAsync(value, peer, linked), token)));
    }

    /// <summary>Takes the streams that peers open to a name, with a scope for each.</summary>
    /// <typeparam name="THandler">The handler's class.</typeparam>
    /// <param name="services">The host's services.</param>
    /// <param name="name">1 to 64 bytes of UTF-8, compared exactly.</param>
    /// <returns>The same services.</returns>
    public static IServiceCollection AddWireStreamHandler<[DynamicallyAccessedMembers(Constructors)] THandler>(
        this IServiceCollection services, string name)
        where THandler : class, IWireStreamHandler =>
        services.Add<THandler>(name, (node, runner) => new StreamServer<THandler>(node.Listen(name), runner));

    private static IServiceCollection Add<[DynamicallyAccessedMembers(Constructors)] THandler>(
        this IServiceCollection services, string name, Func<WireNode, HandlerRunner, IAsyncDisposable> serve)
        where THandler : class
    {
        ArgumentNullException.ThrowIfNull(services);
        ArgumentNullException.ThrowIfNull(name);
        var entry = new HandlerEntry(name, typeof(THandler), serve);
        services.TryAddScoped<THandler>();
        return services.AddSingleton(entry).AddSingleton<IHostedService>(provider =>
            provider.GetService<HandlerSet>()?.RunnerOf(entry) ?? throw new InvalidOperationException(
                $"{entry.Type} handles '{name}', but the host has no node. Call AddWireNode too."));
    }
}
