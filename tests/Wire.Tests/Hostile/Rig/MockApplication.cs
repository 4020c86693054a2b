using Wire.Selector;

namespace Wire.Tests.Hostile;

/// <summary>
/// A <see cref="MockNode"/>'s listeners, streams and services. Disposal lets go of them all, so that what the node then
/// still holds is a leak.
/// </summary>
internal sealed class MockApplication(MockNode node) : IDisposable
{
    private readonly Dictionary<string, IDisposable> _names = [];
    private readonly List<TaskCompletionSource> _held = [];
    private readonly CancellationTokenSource _stop = new();

    /// <summary>All that it has accepted or opened.</summary>
    public List<WireStream> Streams { get; } = [];

    /// <summary>All that a handler has been called with.</summary>
    public List<WireMessage> Handled { get; } = [];

    /// <summary>How many handlers wait for <see cref="Release"/>.</summary>
    public int Held => _held.Count;

    public bool Has(string name) => _names.ContainsKey(name);

    public void Listen(string name) => _names.Add(name, node.Node.Listen(name));

    public void Serve(string name, Func<WireMessage, CancellationToken, ValueTask> handler) =>
        _names.Add(name, node.Node.Serve(name, (message, token) =>
        {
            Handled.Add(message);
            return handler(message, token);
        }));

    /// <summary>Serves with a handler that ignores its token, and goes on until <see cref="Release"/>.</summary>
    public void ServeSlowly(string name) => Serve(name, (_, token) =>
    {
        _held.Add(new TaskCompletionSource());
        return _stop.IsCancellationRequested ? default : new ValueTask(_held[^1].Task);
    });

    public void Withdraw(string name)
    {
        _names.Remove(name, out IDisposable registration);
        Run(registration.Dispose);
    }

    public Task Accept(string name) => KeepAsync(((WireListener)_names[name]).AcceptAsync(_stop.Token));

    /// <summary>Accepts the backlog, and from then on each stream as it comes.</summary>
    public void AcceptAll(string name) => Run(() => _ = AcceptAllAsync((WireListener)_names[name]));

    public Task Open(WireNodeHandle peer, string name) => KeepAsync(peer.OpenStreamAsync(name, _stop.Token));

    public void Release() => Run(() =>
    {
        TaskCompletionSource[] held = [.. _held];
        _held.Clear();
        Array.ForEach(held, handler => handler.SetResult());
    });

    /// <summary>Acts as a thread of the pool would, and lets the node take that up.</summary>
    public void Run(Action action)
    {
        node.Platform.Offload(new Work(action));
        node.Platform.Turn();
        node.Platform.Settle();
    }

    public void Dispose()
    {
        Run(_stop.Cancel);
        Array.ForEach([.. _names.Keys], Withdraw);
        Run(() => Streams.ForEach(stream => stream.Dispose()));
        Release();
        _stop.Dispose();
    }

    private async Task KeepAsync(ValueTask<WireStream> coming) => Streams.Add(await coming.ConfigureAwait(false));

    private async Task AcceptAllAsync(WireListener listener)
    {
        await foreach (WireStream stream in listener.AcceptAllAsync().ConfigureAwait(false))
        {
            Streams.Add(stream);
        }
    }
}
