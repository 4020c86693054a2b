using Wire.Primitives;

namespace Wire.Testing.Scheduling;

/// <summary>
/// Virtual time: runs events in order of their instants, and those of one instant in order of scheduling.
/// </summary>
internal sealed class Scheduler(long start)
{
    private const int MaxEventsPerInstant = 5_000_000;

    private const string EscapeMessage =
        "The test left the simulation's thread, so it would not repeat. " +
        "Look for Task.Run, ConfigureAwait(false), real I/O, or a timer that does not use Simulation.Time.";

    private readonly PriorityQueue<(Action<long> Action, long Argument), Slot> _events = new();
    private readonly int _threadId = Environment.CurrentManagedThreadId;
    private long _scheduled;
    private int _eventsThisInstant;
    private volatile string? _escape;

    public long Start { get; } = start;

    public long Now { get; private set; } = start;

    public TimeSpan Elapsed => Time.ToSpan(Now - Start);

    public bool IsCurrentThread => Environment.CurrentManagedThreadId == _threadId;

    /// <summary>The argument spares frequent events a closure each.</summary>
    public void At(long instant, Action<long> action, long argument = 0) =>
        _events.Enqueue((action, argument), new Slot(Math.Max(instant, Now), _scheduled++));

    public void After(long delay, Action<long> action, long argument = 0) => At(Now + delay, action, argument);

    /// <summary>False if nothing is left to happen.</summary>
    public bool RunNext()
    {
        if (!_events.TryDequeue(out (Action<long> Action, long Argument) next, out Slot slot))
        {
            return false;
        }

        _eventsThisInstant = slot.Instant == Now ? _eventsThisInstant + 1 : 0;
        if (_eventsThisInstant > MaxEventsPerInstant)
        {
            throw new InvalidOperationException("The test runs in a loop that never lets simulated time pass.");
        }

        Now = slot.Instant;
        next.Action(next.Argument);
        return true;
    }

    /// <summary>
    /// For callers that must not throw, which would end the process from a pool thread. The run fails instead. Any
    /// thread.
    /// </summary>
    public bool TryEnter()
    {
        if (!IsCurrentThread)
        {
            _escape ??= $"{EscapeMessage} It came back here:{Environment.NewLine}{Environment.StackTrace}";
        }

        return IsCurrentThread;
    }

    public void Enter()
    {
        if (!TryEnter())
        {
            throw new InvalidOperationException(EscapeMessage);
        }
    }

    public void ThrowIfEscaped()
    {
        if (_escape is { } message)
        {
            throw new InvalidOperationException(message);
        }
    }

    private readonly record struct Slot(long Instant, long Order) : IComparable<Slot>
    {
        public int CompareTo(Slot other) =>
            Instant != other.Instant ? Instant.CompareTo(other.Instant) : Order.CompareTo(other.Order);
    }
}
