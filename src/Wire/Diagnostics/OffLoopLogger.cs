using Microsoft.Extensions.Logging;
using Wire.Selector;

namespace Wire.Diagnostics;

/// <summary>A logger is application code: it may block or throw. So it is called off the loop, and loses lines rather than hold the loop up.</summary>
internal sealed class OffLoopLogger(ILogger inner, SerialQueue queue) : ILogger
{
    public IDisposable? BeginScope<TState>(TState state)
        where TState : notnull => null;

    public bool IsEnabled(LogLevel logLevel)
    {
        try
        {
            return inner.IsEnabled(logLevel);
        }
        catch (Exception)
        {
            return false;
        }
    }

    public void Log<TState>(LogLevel logLevel, EventId eventId, TState state, Exception? exception, Func<TState, Exception?, string> formatter) =>
        queue.TryAdd(() =>
        {
            try
            {
                inner.Log(logLevel, eventId, state, exception, formatter);
            }
            catch (Exception)
            {
                // There is nowhere left to report it.
            }
        });
}
