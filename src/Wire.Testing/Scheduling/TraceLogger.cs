using Microsoft.Extensions.Logging;
using Wire.Diagnostics;

namespace Wire.Testing.Scheduling;

/// <summary>Passes one node's log on to the trace, the exception watch and the test's own logger.</summary>
internal sealed class TraceLogger(
    Journal journal, ExceptionWatch watch, string host, ILoggerFactory? factory, ILogger? next = null)
    : ILoggerFactory, ILogger
{
    private const int ApplicationThrew = 14;

    public ILogger CreateLogger(string categoryName) =>
        new TraceLogger(journal, watch, host, factory, factory?.CreateLogger(categoryName));

    public void AddProvider(ILoggerProvider provider) => factory?.AddProvider(provider);

    public IDisposable? BeginScope<TState>(TState state)
        where TState : notnull => next?.BeginScope(state);

    // The same with and without a trace: a node that logs schedules work, which could change the order of events.
    public bool IsEnabled(LogLevel logLevel) => true;

    public void Log<TState>(
        LogLevel logLevel,
        EventId eventId,
        TState state,
        Exception? exception,
        Func<TState, Exception?, string> formatter)
    {
        journal.Write(
            $"{host} {logLevel}: {formatter(state, exception)}" +
            $"{(exception is null ? "" : $" ({exception.Message})")}");
        if (eventId.Id == ApplicationThrew && exception is not null)
        {
            watch.OnUnhandled(
                exception,
                $"An event handler, message handler, InlineReceiver, Admit or AdmitRelay on {host} threw this.");
        }

        if (next?.IsEnabled(logLevel) == true)
        {
            next.Log(logLevel, eventId, state, exception, formatter);
        }
    }

    public void Dispose()
    {
    }
}
