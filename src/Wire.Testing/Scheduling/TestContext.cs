namespace Wire.Testing.Scheduling;

/// <summary>
/// Brings the test's continuations back to the scheduler. It is current only while they run: under any
/// context, the runtime would send the library's own continuations to the thread pool.
/// </summary>
internal sealed class TestContext(Scheduler scheduler) : SynchronizationContext
{
    public override void Post(SendOrPostCallback d, object? state)
    {
        if (scheduler.TryEnter())
        {
            scheduler.After(0, _ => Send(d, state));
        }
    }

    public override void Send(SendOrPostCallback d, object? state)
    {
        scheduler.Enter();
        SynchronizationContext? previous = Current;
        SetSynchronizationContext(this);
        try
        {
            d(state);
        }
        finally
        {
            SetSynchronizationContext(previous);
        }
    }

    public override SynchronizationContext CreateCopy() => this;
}
