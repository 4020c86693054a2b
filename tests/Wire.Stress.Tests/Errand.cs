namespace Wire.Stress.Tests;

/// <summary>Lets a thread have an action run inside one of a node's next callbacks.</summary>
internal sealed class Errand
{
    private Action? _waiting;

    /// <summary>Does nothing if another action waits.</summary>
    public void Offer(Action action) => Interlocked.CompareExchange(ref _waiting, action, null);

    /// <summary>Goes before an offer, and waits for a callback to begin it.</summary>
    public void Run(TimeSpan patience, Action action)
    {
        Volatile.Write(ref _waiting, action);
        SpinWait.SpinUntil(() => Volatile.Read(ref _waiting) != action, patience);
    }

    public void OnCallback() => Interlocked.Exchange(ref _waiting, null)?.Invoke();
}
