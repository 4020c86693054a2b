using Wire.Datagrams;
using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Peers;

/// <summary>Finds the nodes that a relay's clients want to reach.</summary>
internal interface IRelayHost
{
    /// <summary>The node has room for one more association.</summary>
    bool CanIntroduce { get; }

    RelayLeg? FindLeg(NodeId id);

    /// <inheritdoc cref="Dialler.Introduce"/>
    void Introduce(NodeId id, Endpoint hint, int packetSize, long now);
}

/// <summary>
/// Takes relay frames: unwraps those for this node, and forwards the others. It forwards at once or drops, so it holds
/// nothing. Legs are always direct, so nothing loops.
/// </summary>
internal sealed class RelayForwarder(NodeContext context, NodeId localId, IRelayHost host, IDatagramHandler handler)
{
    private const int BytesPerSecond = 16 * 1024 * 1024;
    private const int BytesPerSecondPerPeer = BytesPerSecond / 4;
    private const int IntroductionsPerSecond = 64;
    private const int IntroductionsPerSecondPerPeer = IntroductionsPerSecond / 4;

    private readonly Allowance _total = new(BytesPerSecond, IntroductionsPerSecond);

    public void OnFrame(in RelayFrame frame, Span<byte> packet, RelayLeg from, in NetworkPath path, long now)
    {
        bool namesOwnLeg = frame.Far == localId || frame.Far == from.Address.Id;
        if (!path.IsDirect || packet.Length > RelayFrame.MaxPacketSize || namesOwnLeg)
        {
            context.Drops.Count(DropReason.Malformed, path, now);
        }
        else if (from.DirectEndpoint is null)
        {
            context.Counters.OnDropped(DropReason.NotRelayed);
        }
        else if (frame.Type == FrameType.RelayFrom)
        {
            handler.OnDatagram(packet, new NetworkPath(new AddressPair(frame.Endpoint), from, frame.Far), now);
        }
        else if (!context.Settings.AllowRelay || !TryForward(frame, from, path.Remote, now))
        {
            context.Counters.OnDropped(DropReason.NotRelayed);
        }
    }

    private bool TryForward(in RelayFrame frame, RelayLeg from, Endpoint source, long now)
    {
        Allowance own = from.Allowance ??= new Allowance(BytesPerSecondPerPeer, IntroductionsPerSecondPerPeer);
        if (host.FindLeg(frame.Far) is { IsAssociated: true } target)
        {
            return own.Bytes.TryTake(frame.Packet.Length, now)
                && _total.Bytes.TryTake(frame.Packet.Length, now)
                && target.TrySend(new RelayFrame(FrameType.RelayFrom, from.Address.Id, source, frame.Packet));
        }

        // The client repeats its packet, and by then the far node has been authenticated or has not answered.
        bool hasHint = frame.Endpoint is { Port: not 0, IsWildcard: false };
        if (hasHint && host.CanIntroduce && own.Introductions.TryTake(1, now) && _total.Introductions.TryTake(1, now))
        {
            host.Introduce(frame.Far, frame.Endpoint, frame.DatagramSize, now);
        }

        return false;
    }

    internal sealed class Allowance(int bytesPerSecond, int introductionsPerSecond)
    {
        internal TokenBucket Bytes = new(bytesPerSecond);
        internal TokenBucket Introductions = new(introductionsPerSecond);
    }
}
