using System.Buffers;
using System.Diagnostics;
using Wire.Node.Services;
using Wire.Protocol;
using Wire.Streams;

namespace Wire;

/// <summary>
/// One of a peer's services, as its callers see it. Like a lane it has its own order, queue and credit, so a slow
/// service holds up no other. Safe to use from any thread.
/// </summary>
/// <remarks>
/// If the peer does not serve the name, messages come back through <see cref="WireNode.Undelivered"/> and requests
/// fail, both with <see cref="WireError.NoService"/>.
/// </remarks>
public sealed class WireService
{
    private readonly ServiceQueue _queue;

    internal WireService(WireNodeHandle handle, string name) =>
        (Handle, _queue) = (handle, handle.Peer.Outbox.QueueFor(name));

    /// <summary>The peer.</summary>
    public WireNodeHandle Handle { get; }

    /// <summary>The service's name.</summary>
    public string Name => _queue.Name;

    /// <inheritdoc cref="WireLane.SendAsync"/>
    public ValueTask SendAsync(ReadOnlyMemory<byte> payload, CancellationToken cancellationToken = default) =>
        _queue.SendAsync(
            new MessageHeader(MessageKind.Message, Handle.Measure(payload.Span)), payload, cancellationToken);

    /// <inheritdoc cref="WireLane.TrySend"/>
    public bool TrySend(ReadOnlySpan<byte> payload) =>
        _queue.TrySend(new MessageHeader(MessageKind.Message, Handle.Measure(payload)), payload);

    /// <summary>
    /// Sends a request, behind the service's earlier messages, and waits for its reply. It carries the current
    /// <see cref="Activity"/>. A request that fails may still have been acted on; it raises no
    /// <see cref="WireNode.Undelivered"/>.
    /// </summary>
    /// <param name="payload">Must stay unchanged until the task completes.</param>
    /// <param name="cancellationToken">Ends the wait, and cancels the handler's token, as a timeout does.</param>
    /// <returns>The reply's payload, safe to keep. Await the task once, or call <c>AsTask</c> on it.</returns>
    /// <exception cref="ArgumentException">The payload is above <see cref="WireOptions.MaxMessageSize"/>.</exception>
    /// <exception cref="ObjectDisposedException">The node has been disposed.</exception>
    /// <exception cref="WireException">
    /// The peer has no such service, its handler failed or refused, or one of the causes of
    /// <see cref="WireLane.RequestAsync"/>.
    /// </exception>
    /// <exception cref="OperationCanceledException">The token was cancelled.</exception>
    public ValueTask<ReadOnlyMemory<byte>> RequestAsync(
        ReadOnlyMemory<byte> payload, CancellationToken cancellationToken = default)
    {
        Handle.Measure(payload.Span);
        RequestTable requests = Handle.Peer.Outbox.EnsureRequests();
        return Tracing.IsActive
            ? RequestTracedAsync(requests, payload, cancellationToken)
            : requests.RequestAsync(_queue, payload, cancellationToken);
    }

    private async ValueTask<ReadOnlyMemory<byte>> RequestTracedAsync(
        RequestTable requests, ReadOnlyMemory<byte> payload, CancellationToken cancellationToken)
    {
        Activity? activity = Tracing.StartRequest(Name, Handle, Handle.Log);
        byte[]? traced = null;
        try
        {
            if (Activity.Current is { IdFormat: ActivityIdFormat.W3C } current
                && payload.Length <= MessageHeader.MaxLength - TracePrefix.MaxSize)
            {
                traced = ArrayPool<byte>.Shared.Rent(TracePrefix.MaxSize + payload.Length);
                int size = TracePrefix.Write(current.Context, traced);
                payload.CopyTo(traced.AsMemory(size));
                payload = traced.AsMemory(0, size + payload.Length);
            }

            MessageKind kind = traced is null ? MessageKind.Request : MessageKind.Reserved;
            return await requests.RequestAsync(_queue, kind, payload, cancellationToken).ConfigureAwait(false);
        }
        catch (Exception exception)
        {
            activity?.SetStatus(ActivityStatusCode.Error, (exception as WireException)?.Error.ToString());
            throw;
        }
        finally
        {
            if (traced is not null)
            {
                ArrayPool<byte>.Shared.Return(traced);
            }

            Tracing.Stop(activity, Handle.Log);
        }
    }
}
