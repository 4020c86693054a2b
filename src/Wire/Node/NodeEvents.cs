using Wire.Diagnostics;
using Wire.Peers;
using Wire.Selector;
using Wire.Streams;

namespace Wire.Node;

/// <summary>Raises a node's events in order, off the loop. A handler that throws does not stop the others.</summary>
internal sealed class NodeEvents(NodeContext context, WireNode sender)
{
    private const int MaxQueued = 64 * 1024;

    private readonly SerialQueue _queue = new(
        context.Platform, MaxQueued, exception => context.Log.ApplicationThrew(exception, "async event handler"));
    private bool _isDropping;

    public event EventHandler<StateChangedEventArgs>? StateChanged;

    public event EventHandler<LivenessChangedEventArgs>? LivenessChanged;

    public event EventHandler<ProximityChangedEventArgs>? ProximityChanged;

    public event EventHandler<RouteChangedEventArgs>? RouteChanged;

    public event EventHandler<AddressChangedEventArgs>? AddressChanged;

    public event EventHandler<UndeliveredEventArgs>? Undelivered;

    public void OnStateChanged(WireNodeHandle handle, WireState previous, WireState current)
    {
        context.Log.StateChanged(handle.Address, previous, current);
        if (StateChanged is not null)
        {
            Add(() => Raise(StateChanged, new(handle, previous, current), nameof(StateChanged)));
        }
    }

    public void OnLivenessChanged(WireNodeHandle handle, Liveness previous, Liveness current, WireException? cause)
    {
        if (current == Liveness.Dead && cause is { Error: not WireError.PeerLeft })
        {
            context.Log.PeerFailed(handle.Address, cause.Message);
        }
        else
        {
            context.Log.LivenessChanged(handle.Address, current, cause?.Message ?? "");
        }

        if (LivenessChanged is not null)
        {
            Add(() => Raise(LivenessChanged, new(handle, previous, current, cause), nameof(LivenessChanged)));
        }
    }

    public void OnProximityChanged(WireNodeHandle handle, TimeSpan proximity)
    {
        if (ProximityChanged is not null)
        {
            Add(() => Raise(ProximityChanged, new(handle, proximity), nameof(ProximityChanged)));
        }
    }

    public void OnRouteChanged(WireNodeHandle handle, SourceRoute previous, SourceRoute current)
    {
        if (RouteChanged is not null)
        {
            Add(() => Raise(RouteChanged, new(handle, previous, current), nameof(RouteChanged)));
        }
    }

    public void OnAddressChanged(Whereabouts now)
    {
        if (AddressChanged is not null)
        {
            var change = new AddressChangedEventArgs(now.Address, now.Observed?.ToIPEndPoint(), now.Nat, now.Ticket);
            Add(() => Raise(AddressChanged, change, nameof(AddressChanged)));
        }
    }

    /// <summary>Never dropped. The messages count as queued until they are raised, which bounds them.</summary>
    public void HandBack(WireNodeHandle to, IEnumerable<UndeliveredMessage> messages) =>
        _queue.Add(() => RaiseUndelivered(to, messages));

    /// <summary>Calls back once all that is queued now has been raised.</summary>
    public void WhenRaised(Action callback) => _queue.Add(callback);

    private void RaiseUndelivered(WireNodeHandle to, IEnumerable<UndeliveredMessage> messages)
    {
        long unheard = 0;
        WireException? lastError = null;
        foreach ((int place, byte[] payload, bool mayHaveArrived, WireException error) in messages)
        {
            context.Counters.HandedBack++;
            if (Undelivered is { } handlers)
            {
                string? service = to.Peer.Outbox.ServiceAt(place);
                int lane = service is null ? place : 0;
                var message = new UndeliveredEventArgs(to, lane, payload, mayHaveArrived, error) { Service = service };
                Raise(handlers, message, nameof(Undelivered));
            }
            else
            {
                unheard++;
                lastError = error;
            }
        }

        if (lastError is not null)
        {
            context.Log.Undelivered(unheard, to.Address, lastError.Message);
        }
    }

    private void Add(Action raise)
    {
        bool dropped = !_queue.TryAdd(raise);
        if (dropped && !_isDropping)
        {
            context.Log.EventsDropped();
        }

        _isDropping = dropped;
    }

    private void Raise<T>(EventHandler<T>? handlers, T arguments, string name)
    {
        foreach (Delegate handler in handlers?.GetInvocationList() ?? [])
        {
            try
            {
                _queue.Invoke((EventHandler<T>)handler, sender, arguments);
            }
            catch (Exception exception)
            {
                context.Log.ApplicationThrew(exception, $"{name} handler");
            }
        }
    }
}
