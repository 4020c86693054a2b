namespace Wire.Hosting.Handlers;

/// <summary>One handler, as it was added to the host's services.</summary>
/// <param name="Name">The name that it serves.</param>
/// <param name="Type">Its class.</param>
/// <param name="Serve">Takes the name. Disposing the result frees it, and waits for all that it has taken.</param>
internal sealed record HandlerEntry(string Name, Type Type, Func<WireNode, HandlerRunner, IAsyncDisposable> Serve);
