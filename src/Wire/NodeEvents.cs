using Wire.Diagnostics;
using Wire.Protocol;
using Wire.Queues;
using Wire.Selector;

namespace Wire;

/// <summary>Raises a node's events in order, off the loop. One handler's exception keeps no other from its event.</summary>
internal sealed class NodeEvents(LocalNode node, WireNode sender)
{
    private const int MaxQueued = 64 * 1024;

    private readonly SerialQueue _queue = new(node.Platform, MaxQueued);
    private bool _isDropping;

    public event EventHandler<StateChangedEventArgs>? StateChanged;

    public event EventHandler<LivenessChangedEventArgs>? LivenessChanged;

    public event EventHandler<ProximityChangedEventArgs>? ProximityChanged;

    public event EventHandler<UndeliveredEventArgs>? Undelivered;

    public void OnStateChanged(WireNodeHandle handle, WireState previous, WireState current)
    {
        node.Log.StateChanged(handle.Address, previous, current);
        if (StateChanged is not null)
        {
            Add(() => Raise(StateChanged, new(handle, previous, current), nameof(StateChanged)));
        }
    }

    public void OnLivenessChanged(WireNodeHandle handle, Liveness previous, Liveness current, WireException? cause)
    {
        if (cause is { Error: not WireError.PeerLeft })
        {
            node.Log.PeerFailed(handle.Address, cause.Message);
        }
        else
        {
            node.Log.LivenessChanged(handle.Address, current, cause?.Message ?? "");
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

    /// <summary>Never dropped. The messages count as queued until they are raised, which bounds them.</summary>
    public void HandBack(WireNodeHandle to, int stream, SendQueue queue, MessageBuffer messages, long sentUpTo, WireException error) =>
        _queue.Add(() =>
        {
            long unheard = 0;
            while (messages.Start < messages.End)
            {
                // A failed request has faulted its task, and a failed reply fails its request on the other side.
                MessageHeader header = messages.HeaderAt(messages.Start);
                bool isPlain = header.Kind == MessageKind.Message;
                EventHandler<UndeliveredEventArgs>? handlers = isPlain ? Undelivered : null;
                byte[] payload = handlers is null ? [] : GC.AllocateUninitializedArray<byte>(header.Length);
                messages.CopyTo(messages.Start + header.Size, payload);
                messages.ReleaseUpTo(messages.Start + header.Extent);
                queue.Forget(header.Extent);
                node.Counters.HandedBack += isPlain ? 1 : 0;
                unheard += isPlain && handlers is null ? 1 : 0;
                Raise(handlers, new(to, stream, payload, mayHaveArrived: messages.Start <= sentUpTo, error), nameof(Undelivered));
            }

            if (unheard > 0)
            {
                node.Log.Undelivered(unheard, to.Address, error.Message);
            }
        });

    /// <summary>Calls back once all that is queued now has been raised.</summary>
    public void WhenRaised(Action callback) => _queue.Add(callback);

    private void Add(Action raise)
    {
        bool dropped = !_queue.TryAdd(raise);
        if (dropped && !_isDropping)
        {
            node.Log.EventsDropped();
        }

        _isDropping = dropped;
    }

    private void Raise<T>(EventHandler<T>? handlers, T arguments, string name)
    {
        foreach (Delegate handler in handlers?.GetInvocationList() ?? [])
        {
            try
            {
                ((EventHandler<T>)handler)(sender, arguments);
            }
            catch (Exception exception)
            {
                node.Log.ApplicationThrew(exception, $"{name} handler");
            }
        }
    }
}
