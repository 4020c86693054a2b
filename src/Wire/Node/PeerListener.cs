using Wire.Diagnostics;
using Wire.Peers;
using Wire.Protocol;
using Wire.Streams;

namespace Wire.Node;

/// <summary>
/// Joins a <see cref="Peer"/> to its handle. It takes each whole message to a waiting request, the inline receiver or
/// the receive queue, and raises the peer's events.
/// </summary>
internal sealed class PeerListener(
    WireNodeHandle handle,
    LoopCallbacks callbacks,
    ReceiveQueue received,
    NodeEvents events,
    NodeCounters counters,
    Action<WireNodeHandle, Action> runWhenRead)
    : IPeerListener
{
    private readonly bool _isInline = callbacks.HasInlineReceiver;

    public WireNodeHandle Handle => handle;

    /// <summary>A node's messages to itself have no other sender to stay with.</summary>
    public bool IsRefusing => received.IsRefusing && !handle.Peer.IsSelf;

    public static WireNodeHandle HandleOf(Peer peer) => ((PeerListener)peer.Listener).Handle;

    public bool Keeps(int stream) => !_isInline || stream == StreamLayout.Replies;

    public void Deliver(int stream, in MessageHeader header, ReadOnlySpan<byte> payload, byte[]? owned, Credit credit)
    {
        bool isSkipped = header.Kind == MessageKind.Reserved;
        if (stream == StreamLayout.Replies)
        {
            if (!isSkipped)
            {
                handle.Peer.Outbox.Requests?.Complete(header.RequestId, owned ?? payload.ToArray());
            }

            credit.OnHandledByLoop(header.Extent);
        }
        else if (_isInline)
        {
            if (!isSkipped)
            {
                long? requestId = header.Kind == MessageKind.Request ? header.RequestId : null;
                callbacks.Receive(new InlineMessage(handle, stream, payload, requestId));
            }

            credit.OnHandledByLoop(header.Extent);
        }
        else if (isSkipped)
        {
            credit.OnSkipped(header.Extent);
        }
        else
        {
            received.Add(new WireMessage(handle, stream, owned ?? payload.ToArray(), header), credit);
        }
    }

    public void DeliverUnreliable(ReadOnlySpan<byte> payload)
    {
        if (_isInline && !IsRefusing)
        {
            callbacks.Receive(new InlineMessage(handle, 0, payload, null, isUnreliable: true));
        }
        else if (IsRefusing || !received.TryAddUnreliable(handle, payload))
        {
            counters.OnDropped(DropReason.Unread);
        }
    }

    public void OnStateChanged(WireState previous, WireState current) =>
        events.OnStateChanged(handle, previous, current);

    public void OnLivenessChanged(Liveness previous, Liveness current, WireException? cause) =>
        events.OnLivenessChanged(handle, previous, current, cause);

    public void OnProximityChanged(TimeSpan proximity) => events.OnProximityChanged(handle, proximity);

    public void HandBack(IEnumerable<UndeliveredMessage> messages) => events.HandBack(handle, messages);

    public void RunWhenRead(Action action) => runWhenRead(handle, action);
}
