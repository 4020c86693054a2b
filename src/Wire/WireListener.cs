using System.Runtime.CompilerServices;
using Wire.Node.Services;

namespace Wire;

/// <summary>
/// Takes the streams that peers open to one name. Each peer may have 128 of them waiting here, and then waits itself.
/// Safe to use from any thread.
/// </summary>
public sealed class WireListener : IDisposable, IAsyncDisposable
{
    private readonly ServiceTable _table;
    private readonly AcceptQueue _queue;
    private volatile bool _isDisposed;

    internal WireListener(ServiceTable table, string service, AcceptQueue queue) =>
        (_table, Service, _queue) = (table, service, queue);

    /// <summary>The name that it listens on.</summary>
    public string Service { get; }

    /// <summary>Waits for the next stream from any peer. The caller must dispose it.</summary>
    /// <param name="cancellationToken">Ends the wait, with no stream lost.</param>
    /// <exception cref="ObjectDisposedException">The listener has been disposed.</exception>
    /// <exception cref="WireException">The node has stopped, and no stream is left.</exception>
    /// <exception cref="OperationCanceledException">The token was cancelled.</exception>
    public async ValueTask<WireStream> AcceptAsync(CancellationToken cancellationToken = default)
    {
        if (await _queue.AcceptAsync(cancellationToken).ConfigureAwait(false) is { } stream)
        {
            return stream;
        }

        ObjectDisposedException.ThrowIf(_isDisposed, this);
        throw new WireException(WireError.Stopped, "This node has stopped, and all its streams are accepted.");
    }

    /// <summary>All streams, until the listener is disposed or the node has stopped. Dispose each one.</summary>
    /// <param name="cancellationToken">Ends the enumeration, with no stream lost.</param>
    /// <exception cref="OperationCanceledException">The token was cancelled.</exception>
    public async IAsyncEnumerable<WireStream> AcceptAllAsync(
        [EnumeratorCancellation] CancellationToken cancellationToken = default)
    {
        while (await _queue.AcceptAsync(cancellationToken).ConfigureAwait(false) is { } stream)
        {
            yield return stream;
        }
    }

    /// <summary>
    /// Frees the name. Streams that were accepted go on, and the others fail with <see cref="WireError.NoService"/>.
    /// </summary>
    public void Dispose()
    {
        _isDisposed = true;
        _table.Remove(Service, _queue);
        _queue.Close();
    }

    /// <inheritdoc cref="Dispose"/>
    public ValueTask DisposeAsync()
    {
        Dispose();
        return default;
    }
}
