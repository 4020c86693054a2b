using System.Runtime.ExceptionServices;

namespace Wire.Testing.Scheduling;

/// <summary>
/// Brings the test's continuations back to the scheduler. It is current only while they run: under any
/// context, the runtime would send the library's own continuations to the thread pool.
/// </summary>
internal sealed class TestContext(Scheduler scheduler, ExceptionWatch watch) : SynchronizationContext
{
    public override void Post(SendOrPostCallback d, object? state)
    {
        if (!scheduler.TryEnter())
        {
            return;
        }

        // This is how an async void method passes its exception on. The test could end before a posted throw ran.
        if (state is ExceptionDispatchInfo thrown)
        {
            watch.OnUnhandled(thrown.SourceException, "An async void method threw this.");
        }
        else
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
