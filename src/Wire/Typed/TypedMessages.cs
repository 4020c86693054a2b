using Wire.Typed;

namespace Wire;

/// <summary>
/// Sends and reads values in place of bytes. A value is serialized on the caller's thread before the call returns.
/// A null argument throws <see cref="ArgumentNullException"/>; otherwise each method throws what its untyped
/// counterpart does.
/// </summary>
public static class TypedMessages
{
    /// <summary>Sends a value like <see cref="WireLane.SendAsync"/>.</summary>
    public static ValueTask SendAsync<T>(
        this WireLane lane, T value, IWireSerializer<T> serializer, CancellationToken cancellationToken = default)
    {
        ArgumentNullException.ThrowIfNull(lane);
        var payload = PooledPayload.Of(value, serializer);
        ValueTask send = payload.LendTo(
            lane, static (lane, bytes, token) => lane.SendAsync(bytes, token), cancellationToken);
        return payload.DisposeAfterAsync(send);
    }

    /// <summary>Sends a value like <see cref="WireNodeHandle.SendAsync"/>.</summary>
    public static ValueTask SendAsync<T>(
        this WireNodeHandle handle,
        T value,
        IWireSerializer<T> serializer,
        CancellationToken cancellationToken = default) =>
        FirstLane(handle).SendAsync(value, serializer, cancellationToken);

    /// <summary>Sends a value like <see cref="WireLane.TrySend"/>.</summary>
    /// <returns>False, with nothing queued, if the queue is full or other senders wait for it.</returns>
    public static bool TrySend<T>(this WireLane lane, T value, IWireSerializer<T> serializer)
    {
        ArgumentNullException.ThrowIfNull(lane);
        using var payload = PooledPayload.Of(value, serializer);
        return lane.TrySend(payload.Bytes.Span);
    }

    /// <summary>Sends a value like <see cref="WireNodeHandle.TrySend"/>.</summary>
    /// <returns>False, with nothing queued, if the queue is full or other senders wait for it.</returns>
    public static bool TrySend<T>(this WireNodeHandle handle, T value, IWireSerializer<T> serializer) =>
        FirstLane(handle).TrySend(value, serializer);

    /// <summary>Sends a value like <see cref="WireLane.RequestAsync"/>, and reads the reply.</summary>
    /// <exception cref="WireException">
    /// The request failed, or the reply does not parse (<see cref="WireError.InvalidPayload"/>).
    /// </exception>
    public static ValueTask<TReply> RequestAsync<TRequest, TReply>(
        this WireLane lane,
        TRequest value,
        IWireSerializer<TRequest> serializer,
        IWireSerializer<TReply> replySerializer,
        CancellationToken cancellationToken = default)
    {
        ArgumentNullException.ThrowIfNull(lane);
        ArgumentNullException.ThrowIfNull(replySerializer);
        var payload = PooledPayload.Of(value, serializer);
        ValueTask<ReadOnlyMemory<byte>> reply = payload.LendTo(
            lane, static (lane, bytes, token) => lane.RequestAsync(bytes, token), cancellationToken);
        return ReadReplyAsync(payload, reply, lane.Handle, replySerializer);
    }

    /// <summary>Sends a value like <see cref="WireNodeHandle.RequestAsync"/>, and reads the reply.</summary>
    /// <exception cref="WireException">
    /// The request failed, or the reply does not parse (<see cref="WireError.InvalidPayload"/>).
    /// </exception>
    public static ValueTask<TReply> RequestAsync<TRequest, TReply>(
        this WireNodeHandle handle,
        TRequest value,
        IWireSerializer<TRequest> serializer,
        IWireSerializer<TReply> replySerializer,
        CancellationToken cancellationToken = default) =>
        FirstLane(handle).RequestAsync(value, serializer, replySerializer, cancellationToken);

    /// <summary>Sends a value like <see cref="WireService.SendAsync"/>.</summary>
    public static ValueTask SendAsync<T>(
        this WireService service, T value, IWireSerializer<T> serializer, CancellationToken cancellationToken = default)
    {
        ArgumentNullException.ThrowIfNull(service);
        var payload = PooledPayload.Of(value, serializer);
        ValueTask send = payload.LendTo(
            service, static (service, bytes, token) => service.SendAsync(bytes, token), cancellationToken);
        return payload.DisposeAfterAsync(send);
    }

    /// <summary>Sends a value like <see cref="WireService.TrySend"/>.</summary>
    /// <returns>False, with nothing queued, if the queue is full or other senders wait for it.</returns>
    public static bool TrySend<T>(this WireService service, T value, IWireSerializer<T> serializer)
    {
        ArgumentNullException.ThrowIfNull(service);
        using var payload = PooledPayload.Of(value, serializer);
        return service.TrySend(payload.Bytes.Span);
    }

    /// <summary>Sends a value like <see cref="WireService.RequestAsync"/>, and reads the reply.</summary>
    /// <exception cref="WireException">
    /// The request failed, or the reply does not parse (<see cref="WireError.InvalidPayload"/>).
    /// </exception>
    public static ValueTask<TReply> RequestAsync<TRequest, TReply>(
        this WireService service,
        TRequest value,
        IWireSerializer<TRequest> serializer,
        IWireSerializer<TReply> replySerializer,
        CancellationToken cancellationToken = default)
    {
        ArgumentNullException.ThrowIfNull(service);
        ArgumentNullException.ThrowIfNull(replySerializer);
        var payload = PooledPayload.Of(value, serializer);
        ValueTask<ReadOnlyMemory<byte>> reply = payload.LendTo(
            service, static (service, bytes, token) => service.RequestAsync(bytes, token), cancellationToken);
        return ReadReplyAsync(payload, reply, service.Handle, replySerializer);
    }

    /// <summary>Answers a request with a value, like <see cref="WireMessage.ReplyAsync"/>.</summary>
    public static ValueTask ReplyAsync<T>(
        this WireMessage request, T value, IWireSerializer<T> serializer, CancellationToken cancellationToken = default)
    {
        var payload = PooledPayload.Of(value, serializer);
        ValueTask send = payload.LendTo(
            request, static (request, bytes, token) => request.ReplyAsync(bytes, token), cancellationToken);
        return payload.DisposeAfterAsync(send);
    }

    /// <summary>Answers a request with a value, like <see cref="InlineMessage.TryReply"/>.</summary>
    /// <returns>False if the queue of replies to this peer is full, or the node is stopping.</returns>
    public static bool TryReply<T>(this InlineMessage request, T value, IWireSerializer<T> serializer)
    {
        using var payload = PooledPayload.Of(value, serializer);
        return request.TryReply(payload.Bytes.Span);
    }

    /// <summary>Reads the payload as a value.</summary>
    /// <exception cref="WireException">
    /// It does not parse (<see cref="WireError.InvalidPayload"/>), which affects no other message. The text quotes
    /// nothing of the payload; the inner exception is the serializer's own, and may.
    /// </exception>
    public static T Read<T>(this WireMessage message, IWireSerializer<T> serializer) =>
        Parse(message.Payload.Span, message.From, serializer);

    /// <inheritdoc cref="Read{T}(WireMessage, IWireSerializer{T})"/>
    public static T Read<T>(this InlineMessage message, IWireSerializer<T> serializer) =>
        Parse(message.Payload, message.From, serializer);

    private static WireLane FirstLane(WireNodeHandle handle)
    {
        ArgumentNullException.ThrowIfNull(handle);
        return handle.Lane(0);
    }

    private static async ValueTask<T> ReadReplyAsync<T>(
        PooledPayload request,
        ValueTask<ReadOnlyMemory<byte>> reply,
        WireNodeHandle from,
        IWireSerializer<T> serializer)
    {
        using (request)
        {
            return Parse((await reply.ConfigureAwait(false)).Span, from, serializer);
        }
    }

    private static T Parse<T>(ReadOnlySpan<byte> payload, WireNodeHandle from, IWireSerializer<T> serializer)
    {
        ArgumentNullException.ThrowIfNull(serializer);
        try
        {
            return serializer.Deserialize(payload);
        }
        catch (Exception exception)
        {
            // Serializers differ in what they throw, and a peer must not get to choose what the reader has to catch.
            throw new WireException(
                WireError.InvalidPayload,
                FormattableString.Invariant($"{from} sent {payload.Length} bytes that do not parse as {typeof(T)}. ") +
                "Check that both sides use the same type and serializer.",
                exception);
        }
    }
}
