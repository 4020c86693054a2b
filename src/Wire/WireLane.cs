using Wire.Protocol;
using Wire.Streams;

namespace Wire;

/// <summary>
/// One of the eight ordered streams to a peer. Each has its own queue and credit, so a large message on one holds
/// up no message on another. Safe to use from any thread.
/// </summary>
public sealed class WireLane
{
    private readonly SendQueue _queue;

    internal WireLane(WireNodeHandle handle, int number)
    {
        Handle = handle;
        Number = number;
        _queue = handle.Peer.Outbox[number];
    }

    /// <summary>The peer.</summary>
    public WireNodeHandle Handle { get; }

    /// <summary>From 0 to 7.</summary>
    public int Number { get; }

    /// <summary>
    /// Sends a message, waiting while the queue is full; waiting senders go in the order of their calls. Done when
    /// the payload is copied and queued. From then on it is either acknowledged or raised in
    /// <see cref="WireNode.Undelivered"/>. If the peer is found dead during the wait, the call ends and the message is
    /// raised there at once.
    /// </summary>
    /// <param name="payload">Must stay unchanged until the task completes.</param>
    /// <param name="cancellationToken">Ends the wait for room, with nothing queued.</param>
    /// <exception cref="ArgumentException">The payload is above <see cref="WireOptions.MaxMessageSize"/>.</exception>
    /// <exception cref="ObjectDisposedException">The node has been disposed.</exception>
    /// <exception cref="WireException">The node stopped during the wait.</exception>
    /// <exception cref="OperationCanceledException">The token was cancelled.</exception>
    public ValueTask SendAsync(ReadOnlyMemory<byte> payload, CancellationToken cancellationToken = default) =>
        _queue.SendAsync(
            new MessageHeader(MessageKind.Message, Handle.Measure(payload.Span)), payload, cancellationToken);

    /// <summary>Sends a message like <see cref="SendAsync"/>, without waiting.</summary>
    /// <param name="payload">Copied before the call returns.</param>
    /// <returns>False, with nothing queued, if the queue is full or other senders wait for it.</returns>
    /// <exception cref="ArgumentException">The payload is above <see cref="WireOptions.MaxMessageSize"/>.</exception>
    /// <exception cref="ObjectDisposedException">The node has been disposed.</exception>
    public bool TrySend(ReadOnlySpan<byte> payload) =>
        _queue.TrySend(new MessageHeader(MessageKind.Message, Handle.Measure(payload)), payload);

    /// <summary>
    /// Sends a request, in order with the lane's messages, and waits for its reply. Replies come in any order.
    /// A request that fails may still have been acted on; it raises no <see cref="WireNode.Undelivered"/>.
    /// </summary>
    /// <param name="payload">Must stay unchanged until the task completes.</param>
    /// <param name="cancellationToken">Ends the wait. A request that is queued already still goes.</param>
    /// <returns>The reply's payload, safe to keep.</returns>
    /// <exception cref="ArgumentException">The payload is above <see cref="WireOptions.MaxMessageSize"/>.</exception>
    /// <exception cref="ObjectDisposedException">The node has been disposed.</exception>
    /// <exception cref="WireException">
    /// <see cref="WireOptions.RequestTimeout"/> passed since the call, the peer failed or takes no payload this large,
    /// or the node stopped.
    /// </exception>
    /// <exception cref="OperationCanceledException">The token was cancelled.</exception>
    public ValueTask<ReadOnlyMemory<byte>> RequestAsync(
        ReadOnlyMemory<byte> payload, CancellationToken cancellationToken = default)
    {
        Handle.Measure(payload.Span);
        return Handle.Peer.Outbox.EnsureRequests().RequestAsync(_queue, payload, cancellationToken);
    }
}
