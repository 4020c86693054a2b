using System.Runtime.CompilerServices;
using Wire.Primitives;

namespace Wire.Testing.Scheduling;

/// <summary>The scheduler's clock, for the application's own timers.</summary>
internal sealed class VirtualTimeProvider(Scheduler scheduler, ExceptionWatch watch) : TimeProvider
{
    private static readonly DateTimeOffset Origin = new(2000, 1, 1, 0, 0, 0, TimeSpan.Zero);

    public override long TimestampFrequency => Time.Second;

    public override TimeZoneInfo LocalTimeZone => TimeZoneInfo.Utc;

    public override long GetTimestamp() => scheduler.Now;

    public override DateTimeOffset GetUtcNow() => Origin + Time.ToSpan(scheduler.Now);

    public override ITimer CreateTimer(TimerCallback callback, object? state, TimeSpan dueTime, TimeSpan period)
    {
        ArgumentNullException.ThrowIfNull(callback);
        scheduler.Enter();
        var timer = new VirtualTimer(scheduler, watch, WithContextIfAsync(callback), state);
        timer.Change(dueTime, period);
        return timer;
    }

    // Without a context, an async void method throws on the thread pool, which ends the process. Other callbacks
    // must have none: it would send the continuations of the tasks that they complete to the thread pool.
    private TimerCallback WithContextIfAsync(TimerCallback callback) =>
        callback.Method.IsDefined(typeof(AsyncStateMachineAttribute), inherit: false)
            ? state => new TestContext(scheduler, watch).Send(callback.Invoke, state)
            : callback;

    private sealed class VirtualTimer(Scheduler scheduler, ExceptionWatch watch, TimerCallback callback, object? state)
        : ITimer
    {
        // Events cannot be withdrawn, so each carries the version of the setting that it belongs to.
        private long _version;
        private TimeSpan _period;
        private bool _disposed;

        public bool Change(TimeSpan dueTime, TimeSpan period)
        {
            ArgumentOutOfRangeException.ThrowIfLessThan(dueTime, Timeout.InfiniteTimeSpan);
            ArgumentOutOfRangeException.ThrowIfLessThan(period, Timeout.InfiniteTimeSpan);
            if (_disposed || !scheduler.TryEnter())
            {
                return false;
            }

            _version++;
            _period = period;
            if (dueTime != Timeout.InfiniteTimeSpan)
            {
                scheduler.After(Time.From(dueTime), Fire, _version);
            }

            return true;
        }

        public void Dispose() => _disposed = true;

        public ValueTask DisposeAsync()
        {
            Dispose();
            return default;
        }

        private void Fire(long version)
        {
            if (_disposed || version != _version)
            {
                return;
            }

            if (_period > TimeSpan.Zero)
            {
                scheduler.After(Math.Max(1, Time.From(_period)), Fire, version);
            }

            try
            {
                callback(state);
            }
            catch (Exception exception)
            {
                watch.OnUnhandled(exception, "A timer's callback threw this.");
            }
        }
    }
}
