using Microsoft.Extensions.Logging;
using Wire.Diagnostics;
using Wire.Platform;
using Wire.Primitives;

namespace Wire.Node;

/// <summary>
/// A logger is application code: it may block or throw. So it is called off the loop, and loses lines rather than
/// hold the loop up. Peers can cause most lines at will, so above Debug each kind has a limited rate.
/// </summary>
internal sealed class OffLoopLogger(ILogger inner, SerialQueue queue, IPlatform platform) : ILogger
{
    private const int LinesPerSecond = 20;

    private readonly Lock _gate = new();
    private readonly Dictionary<int, Rate> _rates = [];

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

    public void Log<TState>(
        LogLevel logLevel,
        EventId eventId,
        TState state,
        Exception? exception,
        Func<TState, Exception?, string> formatter)
    {
        long leftOut = 0;
        if (logLevel > LogLevel.Debug && !TryPass(eventId.Id, out leftOut))
        {
            return;
        }

        queue.TryAdd(() =>
        {
            try
            {
                if (leftOut > 0)
                {
                    inner.LinesLeftOut(leftOut, eventId.Id);
                }

                inner.Log(logLevel, eventId, state, exception, formatter);
            }
            catch (Exception)
            {
                // There is nowhere left to report it.
            }
        });
    }

    private bool TryPass(int kind, out long leftOut)
    {
        lock (_gate)
        {
            Rate rate = _rates.TryGetValue(kind, out Rate? known) ? known : _rates[kind] = new Rate();
            bool passes = rate.Lines.TryTake(1, platform.Now);
            (leftOut, rate.LeftOut) = (rate.LeftOut, passes ? 0 : rate.LeftOut + 1);
            return passes;
        }
    }

    private sealed class Rate
    {
        internal TokenBucket Lines = new(LinesPerSecond);
        internal long LeftOut;
    }
}
