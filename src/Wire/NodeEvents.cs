using Wire.Diagnostics;
using Wire.Protocol;
using Wire.Queues;
using Wire.Selector;

namespace Wire;

/// <summary>Raises a node's events in order, off the loop. One handler's exception keeps no other from its event.</summary>
internal sealed class NodeEvents(LocalNode node, WireNode sender)
{
    private const int MaxQueued = 64 * 1024;

    private readonly SerialQueue _queue = new(node.Platform, MaxQueued, exception => node.Log.ApplicationThrew(exception, "async event handler"));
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
        if (current == Liveness.Dead && cause is { Error: not WireError.PeerLeft })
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
    public void HandBack(WireNodeHandle to, int stream, SendQueue queue, MessageBuffer messages, long sentUpTo, Func<int, WireException> errorForLength) =>
        _queue.Add(() => RaiseUndelivered(Unpack(to, stream, queue, messages, sentUpTo, errorForLength)));

    /// <summary>Accepts and hands back the messages of senders that waited for room, copying one at a time.</summary>
    public void HandBack(WireNodeHandle to, int stream, IEnumerable<WaitingSender> senders, WireException error, Action onAccepted) =>
        _queue.Add(() => RaiseUndelivered(Accept(to, stream, senders, error, onAccepted)));

    /// <summary>Calls back once all that is queued now has been raised.</summary>
    public void WhenRaised(Action callback) => _queue.Add(callback);

    /// <summary>A failed request has faulted its task, and a failed reply fails its request on the other side.</summary>
    private static bool IsHandedBack(in MessageHeader header) => header.Kind == MessageKind.Message;

    private static IEnumerable<UndeliveredEventArgs> Unpack(
        WireNodeHandle to, int stream, SendQueue queue, MessageBuffer messages, long sentUpTo, Func<int, WireException> errorForLength)
    {
        queue.BeginHandBack(messages);
        while (messages.Start < messages.End)
        {
            MessageHeader header = messages.HeaderAt(messages.Start);
            byte[] payload = IsHandedBack(header) ? GC.AllocateUninitializedArray<byte>(header.Length) : [];
            messages.CopyTo(messages.Start + header.Size, payload);
            messages.ReleaseUpTo(messages.Start + header.Extent);
            queue.Forget(header.Extent);
            if (IsHandedBack(header))
            {
                yield return new(to, stream, payload, mayHaveArrived: messages.Start <= sentUpTo, errorForLength(header.Length));
            }
        }
    }

    private IEnumerable<UndeliveredEventArgs> Accept(
        WireNodeHandle to, int stream, IEnumerable<WaitingSender> senders, WireException error, Action onAccepted)
    {
        foreach (WaitingSender waiting in senders)
        {
            byte[]? payload;
            try
            {
                payload = IsHandedBack(waiting.Header) ? waiting.Payload.ToArray() : null;
            }
            catch (Exception exception)
            {
                waiting.Fail(node.Platform, exception);
                continue;
            }

            if (payload is not null)
            {
                onAccepted();
            }

            waiting.ReturnPayload(node.Platform);
            if (payload is not null)
            {
                yield return new(to, stream, payload, mayHaveArrived: false, error);
            }
        }
    }

    private void RaiseUndelivered(IEnumerable<UndeliveredEventArgs> messages)
    {
        (long Count, UndeliveredEventArgs? Last) unheard = default;
        foreach (UndeliveredEventArgs message in messages)
        {
            node.Counters.HandedBack++;
            if (Undelivered is { } handlers)
            {
                Raise(handlers, message, nameof(Undelivered));
            }
            else
            {
                unheard = (unheard.Count + 1, message);
            }
        }

        if (unheard.Last is { } last)
        {
            node.Log.Undelivered(unheard.Count, last.To.Address, last.Error.Message);
        }
    }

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
                _queue.Invoke((EventHandler<T>)handler, sender, arguments);
            }
            catch (Exception exception)
            {
                node.Log.ApplicationThrew(exception, $"{name} handler");
            }
        }
    }
}
