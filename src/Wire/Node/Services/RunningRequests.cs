using Wire.Selector;

namespace Wire.Node.Services;

/// <summary>One peer's service requests that are queued or being handled, so that it can cancel them.</summary>
internal sealed class RunningRequests(NodeContext context)
{
    private const int LargestIdleCapacity = 1_024;

    private readonly Lock _gate = new();
    private readonly Dictionary<long, ServiceCall> _byId = [];

    /// <summary>
    /// A peer that uses an id twice can cancel only the later request, so the earlier is cancelled now.
    /// </summary>
    public ServiceCall Add(ServiceCall call)
    {
        lock (_gate)
        {
            _byId.GetValueOrDefault(call.Id)?.Cancel(context);
            return _byId[call.Id] = call;
        }
    }

    public void Remove(ServiceCall call)
    {
        lock (_gate)
        {
            if (_byId.GetValueOrDefault(call.Id) == call)
            {
                _byId.Remove(call.Id);
            }

            if (_byId.Count == 0 && _byId.EnsureCapacity(0) > LargestIdleCapacity)
            {
                _byId.TrimExcess();
            }
        }
    }

    public void Cancel(long id)
    {
        lock (_gate)
        {
            _byId.GetValueOrDefault(id)?.Cancel(context);
        }
    }

    public void CancelAll()
    {
        lock (_gate)
        {
            foreach (ServiceCall call in _byId.Values)
            {
                call.Cancel(context);
            }

            _byId.Clear();
        }
    }
}
