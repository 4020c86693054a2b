using Wire.Node;

namespace Wire;

/// <summary>
/// Takes a message on the node's loop. Every peer waits while it runs, so it must be quick and must never block.
/// An exception is logged, and the message counts as delivered.
/// </summary>
/// <param name="message">Valid until the call returns.</param>
public delegate void InlineReceiver(InlineMessage message);

/// <summary>A received message that still lies in the node's own buffer.</summary>
public readonly ref struct InlineMessage
{
    private readonly long _requestId;
    private readonly InlineKind _kind;
    private readonly byte _lane;

    internal InlineMessage(WireNodeHandle from, ReadOnlySpan<byte> payload, long requestId, InlineKind kind, byte lane)
    {
        From = from;
        Payload = payload;
        _requestId = requestId;
        _kind = kind;
        _lane = lane;
    }

    /// <inheritdoc cref="WireMessage.From"/>
    public WireNodeHandle From { get; }

    /// <inheritdoc cref="WireMessage.Lane"/>
    public int Lane => _lane;

    /// <summary>The bytes. Copy what must outlive the call.</summary>
    public ReadOnlySpan<byte> Payload { get; }

    /// <summary>Whether the sender waits for <see cref="TryReply"/>.</summary>
    public bool IsRequest => _kind == InlineKind.Request;

    /// <inheritdoc cref="WireMessage.IsUnreliable"/>
    public bool IsUnreliable => _kind == InlineKind.Unreliable;

    /// <summary>Answers a request, without waiting.</summary>
    /// <param name="payload">The reply, which is copied.</param>
    /// <returns>False if the queue of replies to this peer is full, or the node is stopping.</returns>
    /// <exception cref="InvalidOperationException">The message is no request.</exception>
    /// <exception cref="ArgumentException">
    /// The payload is above either node's <see cref="WireOptions.MaxMessageSize"/>.
    /// </exception>
    public bool TryReply(ReadOnlySpan<byte> payload)
    {
        try
        {
            return IsRequest ? From.TryReply(_requestId, payload) : throw WireMessage.NoRequest();
        }
        catch (ObjectDisposedException)
        {
            // Messages still arrive while the node drains its send queues, and another thread may begin the stop at any
            // moment.
            return false;
        }
    }
}
