using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Peers;

/// <summary>This node's link to one peer, as one half of a relayed path. Either end of it may be the relay.</summary>
internal sealed class RelayLeg(
    EventLoop loop, AssociationHolder holder, PeerPaths paths, PeerLiveness liveness, Pinger pinger)
    : IRelay
{
    public NodeAddress Address => paths.Address;

    public Endpoint? DirectEndpoint => holder.Current?.Datagrams.Path is { IsDirect: true } path ? path.Remote : null;

    public int PathCount { get; set; }

    public bool IsAssociated => holder.Current is not null;

    public TimeSpan? Proximity => pinger.Proximity;

    /// <summary>What the peer may still have this node relay. Null until it first tries.</summary>
    public RelayForwarder.Allowance? Allowance { get; set; }

    /// <summary>The peer offers to relay, and is reached directly just now.</summary>
    public bool CanRelay(long now) =>
        liveness.Current == Liveness.Alive
        && holder.Current is { Datagrams.Path.IsDirect: true } association
        && association.Remote.Has(Features.Relays)
        && !association.Datagrams.IsQuiet(now);

    public void CheckAlive(long now) => liveness.Check(now);

    public void Send(in NetworkPath path, ReadOnlySpan<byte> packet) =>
        TrySend(new RelayFrame(FrameType.RelayTo, path.Far, path.Remote, packet));

    public bool TrySend(in RelayFrame frame)
    {
        if (holder.Current?.TrySendRelayFrame(frame, loop.Now) != true)
        {
            return false;
        }

        liveness.CheckIfStale(loop.Now);
        return true;
    }
}
