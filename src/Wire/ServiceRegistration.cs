using Wire.Node.Services;

namespace Wire;

/// <summary>A name that a node serves, until this is disposed.</summary>
public sealed class ServiceRegistration : IDisposable, IAsyncDisposable
{
    private readonly Server _server;

    internal ServiceRegistration(Server server) => _server = server;

    /// <summary>The service's name.</summary>
    public string Name => _server.Name;

    /// <summary>
    /// Frees the name, and returns at once. What has been acknowledged is still handled. Later messages go back to
    /// their senders with <see cref="WireError.NoService"/>, unless the name is served again by then.
    /// </summary>
    public void Dispose() => _server.Close();

    /// <summary>
    /// Does the same, and waits until the last handler has returned. So the service's own handler must not await it.
    /// </summary>
    public ValueTask DisposeAsync()
    {
        Dispose();
        return new ValueTask(_server.Drained);
    }
}
