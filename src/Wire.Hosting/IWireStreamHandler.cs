namespace Wire;

/// <summary>Handles the streams that peers open to a name. It is resolved from a new scope for each one.</summary>
public interface IWireStreamHandler
{
    /// <summary>Uses one stream, beside the handlers of the others.</summary>
    /// <param name="stream">
    /// Leave it open. The host disposes it when this returns, and first aborts it if this throws or was cancelled, so
    /// that the peer cannot take a part for the whole.
    /// </param>
    /// <param name="cancellationToken">Cancelled when the host's shutdown timeout has passed.</param>
    ValueTask HandleAsync(WireStream stream, CancellationToken cancellationToken);
}
