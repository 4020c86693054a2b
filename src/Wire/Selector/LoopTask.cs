using Wire.Primitives;

namespace Wire.Selector;

/// <summary>
/// Something that the loop runs when it is asked to, or when its deadline comes. Inputs only change state and
/// schedule the task; <see cref="Run"/> then does whatever is due, once per turn, so work batches by itself.
/// </summary>
internal abstract class LoopTask(EventLoop loop)
{
    private int _posted;

    public EventLoop Loop { get; } = loop;

    internal bool IsScheduled { get; set; }

    internal long Deadline { get; set; } = Time.Never;

    internal int TimerIndex { get; set; } = -1;

    /// <summary>Asks for a run, from the loop.</summary>
    public void Schedule() => Loop.Schedule(this);

    /// <summary>Asks for a run, from any thread. A task is in the inbox once at most, which bounds the inbox.</summary>
    public void Post()
    {
        if (Interlocked.Exchange(ref _posted, 1) == 0)
        {
            Loop.Post(this);
        }
    }

    internal void LeaveInbox() => Interlocked.Exchange(ref _posted, 0);

    /// <summary>Does a bounded amount of what is due, and returns when to run again.</summary>
    internal abstract long Run(long now);

    /// <summary>Contains an exception from <see cref="Run"/>, which is a bug in Wire.</summary>
    internal abstract void OnFault(Exception exception);
}
