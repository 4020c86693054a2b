using Microsoft.Extensions.Hosting;
using Wire.Hosting.Handlers;

namespace Wire.Hosting;

/// <summary>
/// Ties the node to the host's life. It stops taking messages before the other services stop, so that their readers
/// leave none unread and its handlers can still use them. It drains after them, so that their last sends still go.
/// </summary>
internal sealed class WireNodeService(WireNode node, HandlerSet handlers, IHostApplicationLifetime? lifetime = null)
    : IHostedLifecycleService, IDisposable
{
    private readonly Lazy<Task> _allRead = new(() => node.StopReceivingAsync());

    public Task StartingAsync(CancellationToken cancellationToken)
    {
        // This matters only for a node that the application has supplied, such as a simulated one.
        handlers.ServeOn(node);

        // A signal raises this before any service hears of the stop. IHost.StopAsync calls StoppingAsync first.
        lifetime?.ApplicationStopping.Register(() => _ = _allRead.Value);
        return Task.CompletedTask;
    }

    public Task StartAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    public Task StartedAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    // When the host's shutdown timeout passes, its stop must go on. The node logs what is left unread.
    public async Task StoppingAsync(CancellationToken cancellationToken)
    {
        await _allRead.Value.WaitAsync(cancellationToken).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        await handlers.StopAsync(node, cancellationToken).ConfigureAwait(false);
    }

    public Task StopAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    public Task StoppedAsync(CancellationToken cancellationToken) => node.DisposeAsync().AsTask();

    // A host may be disposed without a stop.
    public void Dispose() => handlers.Cancel();
}
