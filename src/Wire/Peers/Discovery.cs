using Wire.Platform;
using Wire.Selector;

namespace Wire.Peers;

/// <summary>Learns which node is at an address, by dialling a nameless peer as far as the second flight.</summary>
internal sealed class Discovery
{
    private readonly Lock _gate = new();
    private readonly WaiterList<NodeAddress> _result;
    private readonly Peer _peer;

    private Discovery(LocalNode node, Endpoint[] endpoints)
    {
        _result = new WaiterList<NodeAddress>(node.Platform, _gate);
        _peer = new Peer(node, new NodeAddress(default, endpoints[0]), isTrusted: true) { Discovery = this };
        Array.ForEach(endpoints[..Math.Min(endpoints.Length, PeerEndpoints.MaxCandidates)], _peer.Endpoints.AddCandidate);
    }

    public bool IsWaiting => !_result.IsEmpty;

    public static Task<NodeAddress> FindAsync(LocalNode node, Endpoint[] endpoints, CancellationToken cancellationToken)
    {
        var discovery = new Discovery(node, endpoints);
        Task<NodeAddress> task;
        lock (discovery._gate)
        {
            task = discovery._result.Add(new Waiter<NodeAddress>(), cancellationToken);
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
        _result.SucceedAll(address);
        _peer.Schedule();
    }

    public void Fail(WireException error) => _result.FailAll(error);
}
