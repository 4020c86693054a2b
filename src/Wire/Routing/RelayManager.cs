using Wire.Associations;
using Wire.Datagrams;
using Wire.Diagnostics;
using Wire.Peers;
using Wire.Platform;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Routing;

/// <summary>
/// Both parts of relaying: picking relays, and being one. A relayed packet is the pair's own sealed packet, inside a
/// frame on each leg. A relay forwards it at once or drops it, so it holds nothing; legs are always direct, so nothing loops.
/// </summary>
internal sealed class RelayManager(LocalNode node)
{
    /// <summary>Wrapped, this still fits the first datagram size.</summary>
    public const int MaxPacketSize = 1_120;

    /// <summary>Wrapped, this still fits the smallest datagram size.</summary>
    public const int MinPacketSize = PathMtu.Floor - (PathMtu.Initial - MaxPacketSize);

    private const int PrefixSize = NodeId.Size + Endpoint.EncodedSize;
    private const int MaxRelaysTried = 8;
    private const int BytesPerSecond = 16 * 1024 * 1024;
    private const int BytesPerSecondPerPeer = BytesPerSecond / 4;
    private const int IntroductionsPerSecond = 64;
    private const int IntroductionsPerSecondPerPeer = IntroductionsPerSecond / 4;

    private readonly Allowance _total = new(BytesPerSecond, IntroductionsPerSecond);
    private Peer[] _nearest = [];
    private long _rankedAt = Time.LongAgo;

    public static void SendThrough(in Route route, ReadOnlySpan<byte> packet) =>
        TrySend(route.Relay!, FrameType.RelayTo, route.Far, route.Remote, packet);

    /// <summary>Relayed packets are not acknowledged on their legs, so a dead relay would otherwise stay among the nearest.</summary>
    public static void CheckRelay(in Route route, long now) => route.Relay?.Watch.Check(now);

    /// <summary>Routes through the nearest live peers that offer to relay.</summary>
    public IEnumerable<Route> RoutesTo(Peer target, long now)
    {
        if (now >= _rankedAt + (node.Settings.PollInterval / 2))
        {
            _rankedAt = now;
            _nearest = [.. node.Peers.Active.Where(peer => CanRelay(peer, now)).OrderBy(peer => peer.Pinger.Proximity ?? TimeSpan.MaxValue).Take(MaxRelaysTried + 1)];
        }

        // A relay dials only one endpoint, so the rounds take them in turn.
        Endpoint hint = target.Endpoints.NextRelayHint();
        return _nearest.Where(peer => peer != target).Take(MaxRelaysTried).Select(relay => new Route(new DatagramPath(hint), relay, target.Id));
    }

    public void OnFrame(FrameType type, ref FrameReader frame, Peer from, in Route route, long now)
    {
        var far = new NodeId(frame.Take(NodeId.Size));
        Endpoint endpoint = Endpoint.Read(frame.Take(Endpoint.EncodedSize));
        Span<byte> packet = frame.Rest;
        var relayed = new Route(new DatagramPath(endpoint), from, far);
        if (!route.IsDirect || packet.Length > MaxPacketSize || far == node.Id || far == from.Id)
        {
            node.Junk.Count(DropReason.Malformed, route, now);
        }
        else if (!relayed.IsUsable)
        {
            node.Counters.OnDropped(DropReason.NotRelayed);
        }
        else if (type == FrameType.RelayFrom)
        {
            node.Datagrams.OnPacket(packet, relayed, now);
        }
        else if (!node.Settings.AllowRelay || !TryForward(from, route.Remote, far, endpoint, packet, now))
        {
            node.Counters.OnDropped(DropReason.NotRelayed);
        }
    }

    private static bool CanRelay(Peer peer, long now) =>
        peer is { Liveness: Liveness.Alive, Association: { } association }
        && association.Remote.Has(Features.Relays)
        && association.Datagrams.Paths.Current is { IsDirect: true }
        && !association.Datagrams.IsQuiet(now);

    private static bool TrySend(Peer leg, FrameType type, NodeId far, Endpoint endpoint, ReadOnlySpan<byte> packet)
    {
        if (leg.Association is not { } association || association.Datagrams.Paths.Current is not { IsDirect: true } route)
        {
            return false;
        }

        Span<byte> prefix = stackalloc byte[PrefixSize];
        far.WriteBytes(prefix);
        endpoint.Write(prefix[NodeId.Size..]);
        association.ActiveAt = leg.Selector.Now;
        association.Datagrams.SendAlone(route, type, prefix, packet);
        leg.Watch.CheckIfStale(leg.Selector.Now);
        return true;
    }

    private bool TryForward(Peer from, Endpoint source, NodeId far, Endpoint hint, ReadOnlySpan<byte> packet, long now)
    {
        Allowance own = from.RelayAllowance ??= new Allowance(BytesPerSecondPerPeer, IntroductionsPerSecondPerPeer);
        if (node.Peers.FindKnown(far) is { Association: not null } target)
        {
            return own.Bytes.TryTake(packet.Length, now) && _total.Bytes.TryTake(packet.Length, now)
                && TrySend(target, FrameType.RelayFrom, from.Id, source, packet);
        }

        // The sender repeats its packet, and by then the far node has been authenticated or has not answered.
        if (hint.Port != 0 && !hint.IsWildcard && !node.Peers.IsFull && own.Introductions.TryTake(1, now) && _total.Introductions.TryTake(1, now))
        {
            // The hint is the client's word, so it does not become the peer's address.
            int packetSize = Packet.TransportOverhead + FrameWriter.HeaderSize + PrefixSize + packet.Length;
            node.Peers.GetOrAdd(new NodeAddress(far, default(Endpoint)), isTrusted: false).Dialler.Introduce(hint, packetSize, now);
        }

        return false;
    }

    internal sealed class Allowance(int bytesPerSecond, int introductionsPerSecond)
    {
        internal TokenBucket Bytes = new(bytesPerSecond);
        internal TokenBucket Introductions = new(introductionsPerSecond);
    }
}
