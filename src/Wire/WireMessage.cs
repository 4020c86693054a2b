using Wire.Node.Services;
using Wire.Protocol;

namespace Wire;

/// <summary>A received message. Safe to keep, and to use from any thread.</summary>
public readonly struct WireMessage
{
    // The sender's handle, a ServiceOrigin or a ServiceCall. One field for all keeps the queues of these small.
    private readonly object _origin;
    private readonly byte[] _payload;
    private readonly long _requestId;
    private readonly byte _lane;

    internal WireMessage(WireNodeHandle from, int lane, byte[] payload, in MessageHeader header)
    {
        _origin = from;
        _lane = (byte)lane;
        _payload = payload;
        _requestId = header.RequestId;
        IsRequest = header.Kind == MessageKind.Request;
    }

    internal WireMessage(ServiceOrigin origin, byte[] payload) => (_origin, _payload) = (origin, payload);

    internal WireMessage(ServiceCall call, byte[] payload, long requestId)
    {
        _origin = call;
        _payload = payload;
        _requestId = requestId;
        IsRequest = true;
    }

    /// <summary>The authenticated sender.</summary>
    public WireNodeHandle From => _origin as WireNodeHandle ?? ServiceOrigin?.From!;

    /// <summary>The service that it was sent to, or null if it came on a lane.</summary>
    public string? Service => ServiceOrigin?.Service;

    /// <summary>The lane that it came on; 0 for an unreliable message, and for one to a service.</summary>
    public int Lane => _lane;

    /// <summary>
    /// The bytes, in an array of their own. They belong to the application, are never reused, and pin nothing else.
    /// </summary>
    public ReadOnlyMemory<byte> Payload => _payload;

    /// <summary>Whether the sender waits for <see cref="ReplyAsync"/>.</summary>
    public bool IsRequest { get; }

    /// <summary>
    /// Whether it was sent with <see cref="WireNodeHandle.TrySendUnreliable"/>, and so stands outside its lane's order.
    /// </summary>
    public bool IsUnreliable { get; private init; }

    internal bool IsDefault => _origin is null;

    internal int Extent => (IsRequest ? MessageHeader.MaxSize : MessageHeader.MinSize) + _payload.Length;

    private ServiceOrigin? ServiceOrigin => _origin is ServiceCall call ? call.Origin : _origin as ServiceOrigin;

    /// <summary>
    /// Answers a request. Done when the reply is copied and queued. A second or late reply is dropped by the
    /// requester, and one that cannot be delivered raises no <see cref="WireNode.Undelivered"/>: the request fails
    /// instead. All replies to one peer share one queue, apart from its lanes.
    /// </summary>
    /// <param name="payload">Must stay unchanged until the task completes.</param>
    /// <param name="cancellationToken">Ends the wait for room, with nothing queued.</param>
    /// <exception cref="InvalidOperationException">The message is no request.</exception>
    /// <exception cref="ArgumentException">
    /// The payload is above either node's <see cref="WireOptions.MaxMessageSize"/>.
    /// </exception>
    /// <exception cref="ObjectDisposedException">The node has been disposed.</exception>
    /// <exception cref="WireException">The node stopped during the wait.</exception>
    /// <exception cref="OperationCanceledException">The token was cancelled.</exception>
    public ValueTask ReplyAsync(ReadOnlyMemory<byte> payload, CancellationToken cancellationToken = default) =>
        IsRequest ? Watch(From.ReplyAsync(_requestId, payload, cancellationToken)) : throw NoRequest();

    /// <summary>
    /// Answers a request with a refusal, which fails it with <see cref="WireError.RequestRefused"/>. Otherwise it is
    /// like <see cref="ReplyAsync"/>.
    /// </summary>
    /// <param name="reason">The caller's <see cref="WireException.Reason"/>. It is cut at 1,024 bytes of UTF-8.</param>
    /// <param name="cancellationToken">Ends the wait for room, with nothing queued.</param>
    /// <exception cref="InvalidOperationException">The message is no request.</exception>
    /// <exception cref="ObjectDisposedException">The node has been disposed.</exception>
    /// <exception cref="WireException">The caller's release knows no refusals, or the node stopped.</exception>
    /// <exception cref="OperationCanceledException">The token was cancelled.</exception>
    public ValueTask RefuseAsync(string reason, CancellationToken cancellationToken = default)
    {
        ArgumentNullException.ThrowIfNull(reason);
        return IsRequest
            ? Watch(From.SendNoticeAsync(_requestId, NoticeKind.Refused, reason, cancellationToken))
            : throw NoRequest();
    }

    internal static WireMessage Unreliable(WireNodeHandle from, byte[] payload) =>
        new(from, 0, payload, default) { IsUnreliable = true };

    internal static InvalidOperationException NoRequest() =>
        new("Only a request can be replied to. Check IsRequest, or send to From.");

    private ValueTask Watch(ValueTask answering) => _origin is ServiceCall call ? call.Watch(answering) : answering;
}
