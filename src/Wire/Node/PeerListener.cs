using Wire.Diagnostics;
using Wire.Node.Services;
using Wire.Peers;
using Wire.Protocol;
using Wire.Streams;
using Wire.Streams.Channels;

namespace Wire.Node;

/// <summary>
/// Joins a <see cref="Peer"/> to its handle. It takes each whole message to a waiting request, the inline receiver or
/// the receive queue, finds the listeners and services that the peer names, and raises the peer's events.
/// </summary>
internal sealed class PeerListener(
    WireNodeHandle handle,
    LoopCallbacks callbacks,
    ReceiveQueue received,
    NodeEvents events,
    ServiceTable services,
    Action<WireNodeHandle, Action> runWhenRead)
    : IPeerListener
{
    private readonly bool _isInline = callbacks.HasInlineReceiver;
    private PeerInboxes? _inboxes;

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
            if (isSkipped)
            {
                OnNotice(header.RequestId, payload);
            }
            else
            {
                handle.Peer.Outbox.Requests?.Complete(header.RequestId, owned ?? payload.ToArray());
            }

            credit.OnHandledByLoop(header.Extent);
        }
        else if (_isInline)
        {
            if (!isSkipped)
            {
                InlineKind kind = header.Kind == MessageKind.Request ? InlineKind.Request : InlineKind.Message;
                callbacks.Receive(handle, payload, header.RequestId, kind, (byte)stream);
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

    public bool TryDeliver(int stream, in MessageRun run, Credit credit)
    {
        if (_isInline || stream == StreamLayout.Replies || !PackedMessages.Suits(run))
        {
            return false;
        }

        received.Add(handle, stream, run, credit);
        return true;
    }

    public void DeliverUnreliable(ReadOnlySpan<byte> payload)
    {
        if (_isInline && !IsRefusing)
        {
            callbacks.Receive(handle, payload, requestId: 0, InlineKind.Unreliable, lane: 0);
        }
        else if (IsRefusing || !received.TryAddUnreliable(handle, payload))
        {
            services.Context.Counters.OnDropped(DropReason.Unread);
        }
    }

    public IBacklogEntry? Offer(StreamState stream) =>
        services.Find<AcceptQueue>(stream.Name, handle)?.Offer(new WireStream(handle, stream));

    public IServiceSink? Bind(string service) => services.Find<Server>(service, handle) is null
        ? null
        : (_inboxes ??= new PeerInboxes(services, handle)).Bind(service);

    public void CancelRequests() => _inboxes?.Requests.CancelAll();

    public void OnStateChanged(WireState previous, WireState current) =>
        events.OnStateChanged(handle, previous, current);

    public void OnLivenessChanged(Liveness previous, Liveness current, WireException? cause) =>
        events.OnLivenessChanged(handle, previous, current, cause);

    public void OnProximityChanged(TimeSpan proximity) => events.OnProximityChanged(handle, proximity);

    public void OnRouteChanged(SourceRoute previous, SourceRoute current) =>
        events.OnRouteChanged(handle, previous, current);

    public void HandBack(IEnumerable<UndeliveredMessage> messages) => events.HandBack(handle, messages);

    public void RunWhenRead(Action action) => runWhenRead(handle, action);

    private void OnNotice(long requestId, ReadOnlySpan<byte> notice)
    {
        if (handle.Peer.Association?.Remote.Has(Features.Channels) == false)
        {
            return;
        }

        if (notice is [(byte)NoticeKind.Cancelled, ..])
        {
            _inboxes?.Requests.Cancel(requestId);
        }
        else if (handle.Peer.Outbox.Requests is { } requests && Notice.ToError(notice, handle.Address) is { } error)
        {
            requests.Fail(requestId, error);
        }
    }
}
