using Wire.Platform;

namespace Wire.Selector;

/// <summary>
/// Callers who wait, in the order of their calls. Whoever takes a waiter off the list decides its outcome, so a
/// cancellation and a result never both win. Each entry is a task that the application holds, which bounds the list.
/// </summary>
/// <param name="platform">Runs the continuations.</param>
/// <param name="gate">
/// The owner's lock. The owner holds it around every call, except where a member says otherwise.
/// </param>
internal sealed class WaiterList<T>(IPlatform platform, Lock gate)
{
    private readonly LinkedList<Waiter<T>> _waiters = new();

    /// <summary>May be read without the lock, by a loop that is posted to after every addition.</summary>
    public bool IsEmpty => _waiters.Count == 0;

    public Waiter<T>? First => _waiters.First?.Value;

    public Waiter<T>? Last => _waiters.Last?.Value;

    public Task<T> Add(Waiter<T> waiter, CancellationToken cancellationToken)
    {
        _waiters.AddLast(waiter.Node);
        if (cancellationToken.CanBeCanceled)
        {
            waiter.Registration = cancellationToken.UnsafeRegister(
                (state, token) => Cancel((Waiter<T>)state!, token), waiter);
        }

        return waiter.Task;
    }

    /// <summary>Puts a waiter beyond cancellation. The caller must now complete it.</summary>
    public void Take(Waiter<T> waiter) => _waiters.Remove(waiter.Node);

    /// <summary>Moves every waiter to a new list under the same lock, where it can still be cancelled.</summary>
    public WaiterList<T> TakeAll()
    {
        var taken = new WaiterList<T>(platform, gate);
        while (_waiters.First is { } node)
        {
            _waiters.Remove(node);
            taken._waiters.AddLast(node);
        }

        return taken;
    }

    public void Succeed(Waiter<T> waiter, T result)
    {
        Take(waiter);
        waiter.Succeed(platform, result);
    }

    public void Fail(Waiter<T> waiter, Exception error)
    {
        Take(waiter);
        waiter.Fail(platform, error);
    }

    /// <summary>Takes the lock itself.</summary>
    public void SucceedAll(T result)
    {
        lock (gate)
        {
            while (First is { } waiter)
            {
                Succeed(waiter, result);
            }
        }
    }

    /// <summary>Takes the lock itself.</summary>
    public void FailAll(WireException error)
    {
        lock (gate)
        {
            while (First is { } waiter)
            {
                Fail(waiter, error.Copy());
            }
        }
    }

    private void Cancel(Waiter<T> waiter, CancellationToken token)
    {
        lock (gate)
        {
            if (waiter.Node.List is { } list)
            {
                list.Remove(waiter.Node);
                waiter.Fail(platform, new OperationCanceledException(token));
                waiter.OnCancelled();
            }
        }
    }
}
