using Microsoft.Extensions.Logging;
using Wire.Diagnostics;

namespace Wire.Tests.Harness;

/// <summary>What has happened so far, in order, for a test to wait on.</summary>
internal sealed class Recording<T>
{
    private readonly Lock _gate = new();
    private readonly List<T> _items = [];
    private TaskCompletionSource? _added;

    public T[] All
    {
        get
        {
            lock (_gate)
            {
                return [.. _items];
            }
        }
    }

    public void Add(T item)
    {
        lock (_gate)
        {
            _items.Add(item);
            _added?.TrySetResult();
        }
    }

    public async Task<T> WaitForAsync(Func<T, bool> match) => (await WaitForAsync(1, match))[0];

    /// <summary>Returns all that match, once there are at least <paramref name="count"/>.</summary>
    public async Task<T[]> WaitForAsync(int count, Func<T, bool>? match = null)
    {
        using var patience = new CancellationTokenSource(NodeTest.Patience);
        while (true)
        {
            Task added;
            lock (_gate)
            {
                T[] found = [.. _items.Where(match ?? (_ => true))];
                if (found.Length >= count)
                {
                    return found;
                }

                if (patience.IsCancellationRequested)
                {
                    Assert.Fail($"Only {found.Length} of {count} came. The last were:\n{string.Join('\n', _items.TakeLast(20))}");
                }

                added = (_added = new(TaskCreationOptions.RunContinuationsAsynchronously)).Task;
            }

            await added.WaitAsync(patience.Token).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }
}

internal sealed record LogLine(LogLevel Level, string Text, Exception? Exception);

internal sealed class RecordingLogger(Recording<LogLine> lines) : ILoggerFactory, ILogger
{
    public ILogger CreateLogger(string categoryName) => this;

    public bool IsEnabled(LogLevel logLevel) => true;

    public void Log<TState>(
        LogLevel logLevel,
        EventId eventId,
        TState state,
        Exception? exception,
        Func<TState, Exception?, string> formatter) =>
        lines.Add(new LogLine(logLevel, formatter(state, exception), exception));

    public IDisposable? BeginScope<TState>(TState state)
        where TState : notnull => null;

    public void AddProvider(ILoggerProvider provider) => throw new NotSupportedException();

    public void Dispose()
    {
    }
}
