using Wire.Platform;
using Wire.Selector;

namespace Wire.Peers;

/// <summary>
/// Learns which node is at an address. Its nameless peer is dialled only as far as the second flight.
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

    public void OnFound(NodeAddress address) => _waiter.SucceedAll(new Result(address, null));

    public void Fail(WireException error) => _waiter.SucceedAll(new Result(null, error.Copy()));

    /// <summary>
    /// An address or a failure. The failure is not thrown, since most discoveries of a name lose their race unobserved.
    /// </summary>
    public sealed record Result(NodeAddress? Found, WireException? Error);
}
