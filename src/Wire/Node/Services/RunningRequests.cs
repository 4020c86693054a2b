using System.Runtime.InteropServices;
using Wire.Selector;

namespace Wire.Node.Services;

/// <summary>One peer's service requests that are queued or being handled, so that it can cancel them.</summary>
internal sealed class RunningRequests(NodeContext context)
{
    private const int LargestIdleCapacity = 1_024;

    private readonly Dictionary<long, ServiceCall> _byId = [];

    /// <summary>The peer's inboxes use it too, so that one hold of it ends a request and starts the next.</summary>
    public Lock Gate { get; } = new();

    /// <summary>
    /// Under the lock. A peer that uses an id twice can cancel only the later request, so the earlier is cancelled now.
    /// </summary>
    public void Add(long id, ServiceCall call)
    {
        ref ServiceCall? place = ref CollectionsMarshal.GetValueRefOrAddDefault(_byId, id, out _);
        place?.GiveUp(context);
        place = call;
    }

    /// <summary>Under the lock.</summary>
    public void Remove(long id, ServiceCall call)
    {
        if (_byId.Remove(id, out ServiceCall? found) && found != call)
        {
            _byId.Add(id, found);
        }

        if (_byId.Count == 0 && _byId.EnsureCapacity(0) > LargestIdleCapacity)
        {
            _byId.TrimExcess();
        }
    }

    public void Cancel(long id)
    {
        lock (Gate)
        {
            _byId.GetValueOrDefault(id)?.GiveUp(context);
        }
    }

    public void CancelAll()
    {
        lock (Gate)
        {
            foreach (ServiceCall call in _byId.Values)
            {
                call.GiveUp(context);
            }

            _byId.Clear();
        }
    }
}
