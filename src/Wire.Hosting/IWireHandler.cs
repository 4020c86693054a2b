namespace Wire;

/// <summary>
/// Handles a service's messages and requests in a host, like the delegate of <see cref="WireNode.Serve"/>. It is
/// resolved from a new scope for each one.
/// </summary>
public interface IWireHandler
{
    /// <summary>Handles one message. A request must be answered before this returns.</summary>
    /// <param name="message">The message or request.</param>
    /// <param name="cancellationToken">
    /// Cancelled when the host's shutdown timeout has passed or the node has stopped, and for a request also when the
    /// caller no longer waits.
    /// </param>
    ValueTask HandleAsync(WireMessage message, CancellationToken cancellationToken);
}

/// <summary>Handles a service's typed messages in a host. It is resolved from a new scope for each one.</summary>
/// <typeparam name="TMessage">The type of the messages.</typeparam>
public interface IWireHandler<in TMessage>
{
    /// <summary>Handles one message. Its sender's next one waits until this returns.</summary>
    /// <param name="message">The message.</param>
    /// <param name="peer">Its authenticated sender.</param>
    /// <param name="cancellationToken">
    /// Cancelled when the host's shutdown timeout has passed or the node has stopped.
    /// </param>
    ValueTask HandleAsync(TMessage message, WireNodeHandle peer, CancellationToken cancellationToken);
}

/// <summary>Answers a service's typed requests in a host. It is resolved from a new scope for each one.</summary>
/// <typeparam name="TRequest">The type of the requests.</typeparam>
/// <typeparam name="TReply">The type of the replies.</typeparam>
public interface IWireHandler<in TRequest, TReply>
{
    /// <summary>Answers one request, or throws <see cref="RequestRefusedException"/>.</summary>
    /// <param name="request">The request.</param>
    /// <param name="peer">Its authenticated sender.</param>
    /// <param name="cancellationToken">
    /// Cancelled when the caller no longer waits, the host's shutdown timeout has passed or the node has stopped.
    /// </param>
    /// <returns>The reply, which is serialized after the scope has been disposed.</returns>
    ValueTask<TReply> HandleAsync(TRequest request, WireNodeHandle peer, CancellationToken cancellationToken);
}
