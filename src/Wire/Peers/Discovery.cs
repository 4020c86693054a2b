using Wire.Platform;
using Wire.Selector;

namespace Wire.Peers;

/// <summary>Learns which node is at an address, by dialling a nameless peer as far as the second flight.</summary>
internal sealed class Discovery
{
    private readonly Lock _gate = new();
    private readonly WaiterList<Result> _result;
    private readonly Peer _peer;

    private Discovery(LocalNode node, Endpoint endpoint)
    {
        _result = new WaiterList<Result>(node.Platform, _gate);
        _peer = new Peer(node, new NodeAddress(default, endpoint), isTrusted: true) { Discovery = this };
    }

    public bool IsWaiting => !_result.IsEmpty;

    public static Task<Result> FindAsync(LocalNode node, Endpoint endpoint, CancellationToken cancellationToken)
    {
        var discovery = new Discovery(node, endpoint);
        Task<Result> task;
        lock (discovery._gate)
        {
            task = discovery._result.Add(new Waiter<Result>(), cancellationToken);
        }

        try
        {
            // Only now, or the loop could find the peer with nobody waiting, and forget it.
            node.Peers.AddNameless(discovery._peer);
        }
        catch (ObjectDisposedException)
        {
            discovery.Fail(Errors.Stopped());
        }

        discovery._peer.Post();
        return task;
    }

    public void OnFound(NodeAddress address)
    {
        _result.SucceedAll(new Result(address, null));
        _peer.Schedule();
    }

    public void Fail(WireException error) => _result.SucceedAll(new Result(null, error.Copy()));

    /// <summary>One or the other. A failure is a value, since most discoveries of a name lose their race unobserved.</summary>
    public sealed record Result(NodeAddress? Found, WireException? Error);
}
