using Microsoft.Extensions.Hosting;

namespace Wire.Hosting;

/// <summary>
/// Ties the node to the host's life. It stops taking messages before the other services stop, so that their readers
/// leave none unread, and drains after them, so that their last sends still go.
/// </summary>
internal sealed class WireNodeService(WireNode node, IHostApplicationLifetime? lifetime = null)
    : IHostedLifecycleService
{
    private readonly Lazy<Task> _allRead = new(() => node.StopReceivingAsync());

    public Task StartingAsync(CancellationToken cancellationToken)
    {
        // A signal raises this before any service hears of the stop. IHost.StopAsync calls StoppingAsync first.
        lifetime?.ApplicationStopping.Register(() => _ = _allRead.Value);
        return Task.CompletedTask;
    }

    public Task StartAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    public Task StartedAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    // When the host's shutdown timeout passes, its stop must go on. The node logs what is left unread.
    public async Task StoppingAsync(CancellationToken cancellationToken) =>
        await _allRead.Value.WaitAsync(cancellationToken).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);

    public Task StopAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    public Task StoppedAsync(CancellationToken cancellationToken) => node.DisposeAsync().AsTask();
}
