using Wire.Platform;

namespace Wire.Selector;

/// <summary>
/// The synchronization context of the application's callbacks. Under it, code that a callback wakes goes to the thread
/// pool instead of running inside the callback, and an <c>async void</c> method's exception does not end the process.
/// </summary>
internal sealed class CallbackContext(IPlatform platform, Action<Exception> onException) : SynchronizationContext
{
    public override void Post(SendOrPostCallback d, object? state) => platform.Offload(new Continuation(this, d, state));

    public override SynchronizationContext CreateCopy() => this;

    /// <summary>Makes this the thread's context. The loop clears it at the end of each turn.</summary>
    public void Enter()
    {
        if (Current != this)
        {
            SetSynchronizationContext(this);
        }
    }

    public void Run(SendOrPostCallback callback, object? state)
    {
        SynchronizationContext? previous = Current;
        SetSynchronizationContext(this);
        try
        {
            callback(state);
        }
        catch (Exception exception)
        {
            onException(exception);
        }
        finally
        {
            SetSynchronizationContext(previous);
        }
    }

    private sealed class Continuation(CallbackContext context, SendOrPostCallback callback, object? state)
        : IThreadPoolWorkItem
    {
        public void Execute() => context.Run(callback, state);
    }
}
