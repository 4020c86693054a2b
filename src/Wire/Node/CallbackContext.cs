using System.Runtime.CompilerServices;
using Wire.Platform;

namespace Wire.Node;

/// <summary>
/// The synchronization context of the application's callbacks. Under it, code that a callback wakes goes to the thread
/// pool instead of running inside the callback, and an <c>async void</c> method's exception does not end the process.
/// </summary>
/// <remarks>
/// A simulation must stay on its one thread. There the context is set only for as long as an async handler needs to
/// capture it for its exception.
/// </remarks>
internal sealed class CallbackContext(IPlatform platform, Action<Exception> onException) : SynchronizationContext
{
    private readonly bool _isSimulated = platform.IsSimulated;

    public override void Post(SendOrPostCallback d, object? state) =>
        platform.Offload(new Continuation(this, d, state));

    public override SynchronizationContext CreateCopy() => this;

    /// <summary>
    /// An <c>async void</c> method calls this once it has captured the context, and before its body runs.
    /// </summary>
    public override void OperationStarted()
    {
        if (_isSimulated)
        {
            SetSynchronizationContext(null);
        }
    }

    /// <summary>
    /// Makes this the thread's context, for a callback. Whoever runs the thread clears it afterwards.
    /// </summary>
    public void Enter(Delegate callback)
    {
        if (Current == this)
        {
            return;
        }

        if (!_isSimulated || callback.Method.IsDefined(typeof(AsyncStateMachineAttribute), inherit: false))
        {
            SetSynchronizationContext(this);
        }
    }

    public void Run(SendOrPostCallback callback, object? state)
    {
        SynchronizationContext? previous = Current;
        SetSynchronizationContext(_isSimulated ? null : this);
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
