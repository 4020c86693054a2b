using System.Runtime.InteropServices;

namespace Wire.Kernel;

/// <summary>Turns SIGTERM into a task, so that a process can finish and print its figures.</summary>
internal sealed class StopSignal : IDisposable
{
    private readonly TaskCompletionSource _received = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly PosixSignalRegistration _registration;

    public StopSignal() => _registration = PosixSignalRegistration.Create(PosixSignal.SIGTERM, signal =>
    {
        signal.Cancel = true;
        _received.TrySetResult();
    });

    public Task Received => _received.Task;

    public void Dispose() => _registration.Dispose();
}
