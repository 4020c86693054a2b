using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;

namespace Wire.Hosting.Handlers;

/// <summary>
/// Calls one handler, in a new scope each time. It is a hosted service so that it starts in its turn, and calls wait
/// until then. Its awaits keep the context, which only a simulation has.
/// </summary>
internal sealed class HandlerRunner(
    IServiceScopeFactory scopes, RunningCount running, ILogger log, CancellationToken cutOff) : IHostedService
{
    private readonly TaskCompletionSource _started = new(TaskCreationOptions.RunContinuationsAsynchronously);

    public bool HasStarted => _started.Task.IsCompleted;

    public ILogger Log => log;

    /// <summary>Cancelled when the host waits for handlers no longer.</summary>
    public CancellationToken CutOff => cutOff;

    public Task StartAsync(CancellationToken cancellationToken)
    {
        _started.TrySetResult();
        return Task.CompletedTask;
    }

    // All handlers have stopped by now, since any of them may need any hosted service.
    public Task StopAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    public async ValueTask RunAsync<THandler>(
        Func<THandler, CancellationToken, ValueTask> call, CancellationToken nodeToken)
        where THandler : notnull =>
        await RunAsync<THandler, bool>(
            async (handler, token) =>
            {
                await call(handler, token);
                return true;
            },
            nodeToken);

    public async ValueTask<TResult> RunAsync<THandler, TResult>(
        Func<THandler, CancellationToken, ValueTask<TResult>> call, CancellationToken nodeToken)
        where THandler : notnull
    {
        try
        {
            return await RunInScopeAsync(call, nodeToken);
        }
        catch (OperationCanceledException) when (cutOff.IsCancellationRequested)
        {
            // The node is about to stop. Until it cancels its own token, it would take this for the handler's fault.
            await Task.Delay(Timeout.Infinite, nodeToken);
            throw;
        }
    }

    private async ValueTask<TResult> RunInScopeAsync<THandler, TResult>(
        Func<THandler, CancellationToken, ValueTask<TResult>> call, CancellationToken nodeToken)
        where THandler : notnull
    {
        running.Enter();
        try
        {
            using var linked = CancellationTokenSource.CreateLinkedTokenSource(nodeToken, cutOff);
            await _started.Task.WaitAsync(linked.Token);
            cutOff.ThrowIfCancellationRequested();
            await using AsyncServiceScope scope = scopes.CreateAsyncScope();
            return await call(scope.ServiceProvider.GetRequiredService<THandler>(), linked.Token);
        }
        finally
        {
            running.Exit();
        }
    }
}
