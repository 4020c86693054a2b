using Wire.Handshakes;
using Wire.Platform;
using Wire.Selector;

namespace Wire.Peers;

/// <summary>
/// Learns which node is at an address. Its nameless peer is dialled as far as the second flight, and the peer of that
/// id can go on from there.
/// </summary>
internal sealed class Discovery
{
    private readonly Lock _gate = new();
    private readonly WaiterList<Result> _waiter;

    public Discovery(IPlatform platform, CancellationToken cancellationToken)
    {
        _waiter = new WaiterList<Result>(platform, _gate);
        lock (_gate)
        {
            Task = _waiter.Add(new Waiter<Result>(), cancellationToken);
        }
    }

    public Task<Result> Task { get; }

    public bool IsWaiting => !_waiter.IsEmpty;

    /// <summary>A tunnel closes with the nameless peer, so only a handshake by UDP can go on.</summary>
    public void OnFound(FoundNode node) =>
        _waiter.SucceedAll(new Result(node.Address, null) { Handshake = node.Path.IsDirect ? node : null });

    public void Fail(WireException error) => _waiter.SucceedAll(new Result(null, error.Copy()));

    /// <summary>
    /// An address or a failure. The failure is not thrown, since most discoveries of a name lose their race unobserved.
    /// </summary>
    public sealed record Result(NodeAddress? Found, WireException? Error)
    {
        public FoundNode? Handshake { get; init; }
    }
}
