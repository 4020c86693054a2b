using System.Diagnostics.CodeAnalysis;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Logging.Abstractions;
using Microsoft.Extensions.Options;

namespace Wire.Hosting.Handlers;

/// <summary>A host's handlers. It serves their names, and stops them together.</summary>
[SuppressMessage("Design", "CA1001", Justification = "A token source without a timer holds nothing to free.")]
internal sealed class HandlerSet
{
    /// <summary>How long cancelled handlers have to unwind, before the services that they use are stopped.</summary>
    private static readonly TimeSpan UnwindTime = TimeSpan.FromSeconds(1);

    private readonly CancellationTokenSource _cutOff = new();
    private readonly RunningCount _running = new();
    private readonly Dictionary<string, (HandlerEntry Entry, HandlerRunner Runner)> _byName = [];
    private readonly ILogger _log;
    private IAsyncDisposable[]? _servers;

    public HandlerSet(IEnumerable<HandlerEntry> entries, IServiceScopeFactory scopes, IOptions<WireOptions> options)
    {
        _log = options.Value.LoggerFactory?.CreateLogger("Wire") ?? NullLogger.Instance;
        foreach (HandlerEntry entry in entries)
        {
            if (!_byName.TryAdd(entry.Name, (entry, new HandlerRunner(scopes, _running, _log, _cutOff.Token))))
            {
                throw new InvalidOperationException(
                    $"The name '{entry.Name}' has two handlers, {_byName[entry.Name].Entry.Type} and {entry.Type}. " +
                    "Keep one, or use another name.");
            }
        }
    }

    public bool IsEmpty => _byName.Count == 0;

    public HandlerRunner RunnerOf(HandlerEntry entry) => _byName[entry.Name].Runner;

    /// <summary>Takes every name, unless an earlier call has.</summary>
    public void ServeOn(WireNode node) =>
        _servers ??= [.. _byName.Values.Select(handler => Serve(node, handler.Entry, handler.Runner))];

    /// <summary>
    /// For a node that has stopped receiving. Waits until all that it took has been handled, or until the token ends
    /// the wait and the handlers.
    /// </summary>
    public async Task StopAsync(WireNode node, CancellationToken cancellationToken)
    {
        // After a start that failed, some calls would wait for their handler's turn for ever.
        if (!_byName.Values.All(handler => handler.Runner.HasStarted))
        {
            Cancel();
            return;
        }

        try
        {
            // The names stay served meanwhile, since one handler may call another through Self.
            while (_running.Count > 0)
            {
                await _running.WhenIdle().WaitAsync(cancellationToken).ConfigureAwait(false);
                await node.StopReceivingAsync(cancellationToken).ConfigureAwait(false);
            }

            await FreeNamesAsync().WaitAsync(cancellationToken).ConfigureAwait(false);
        }
        catch (OperationCanceledException)
        {
            _ = FreeNamesAsync();
            if (_running.Count is > 0 and int count)
            {
                _log.HandlersCutOff(count);
            }

            Cancel();
            await _running.WhenIdle().WaitAsync(UnwindTime, CancellationToken.None)
                .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }

    /// <summary>Cancels the running handlers, and starts no more. Never throws.</summary>
    public void Cancel()
    {
        try
        {
            _cutOff.Cancel();
        }
        catch (AggregateException exception)
        {
            _log.CancellationThrew(exception);
        }
    }

    private static IAsyncDisposable Serve(WireNode node, HandlerEntry entry, HandlerRunner runner)
    {
        try
        {
            return entry.Serve(node, runner);
        }
        catch (Exception error) when (error is ArgumentException or InvalidOperationException)
        {
            throw new InvalidOperationException($"{entry.Type} cannot handle '{entry.Name}'. {error.Message}", error);
        }
    }

    private Task FreeNamesAsync() => Task.WhenAll((_servers ?? []).Select(server => server.DisposeAsync().AsTask()));
}
