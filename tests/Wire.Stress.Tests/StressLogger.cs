using Microsoft.Extensions.Logging;

namespace Wire.Stress.Tests;

/// <summary>Makes a fault of each error that a node logs: one of its own, or an unplanned exception from a handler.</summary>
internal sealed class StressLogger(Report report) : ILoggerFactory, ILogger
{
    public ILogger CreateLogger(string categoryName) => this;

    /// <summary>The loop asks this in the middle of each change of state. A pause lets other threads meet it there.</summary>
    public bool IsEnabled(LogLevel logLevel)
    {
        if (Chance.OneIn(4))
        {
            Thread.Sleep(1);
        }

        return logLevel >= LogLevel.Error;
    }

    public void Log<TState>(
        LogLevel logLevel, EventId eventId, TState state, Exception? exception, Func<TState, Exception?, string> formatter)
    {
        if (logLevel >= LogLevel.Error && exception is not PlannedException)
        {
            report.Fail($"A node logged: {formatter(state, exception)} {exception}");
        }
    }

    public IDisposable? BeginScope<TState>(TState state)
        where TState : notnull => null;

    public void AddProvider(ILoggerProvider provider) => throw new NotSupportedException();

    public void Dispose()
    {
    }
}
