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

    PeerLink? FindLink(NodeId id);

    /// <inheritdoc cref="Dialler.Introduce"/>
    void Introduce(NodeId id, Endpoint hint, int packetSize, long now);
}

/// <summary>
/// Takes relay frames: unwraps those for this node, and forwards the others. It forwards at once or drops, so it holds
/// nothing. Legs are always direct, so nothing loops.
/// </summary>
/// <param name="context">This node's.</param>
/// <param name="localId">Its id.</param>
/// <param name="host">Finds the targets.</param>
/// <param name="handler">Takes the packets for this node.</param>
/// <param name="admits">The application's <see cref="WireOptions.AdmitRelay"/>. It never throws.</param>
internal sealed class RelayForwarder(
    NodeContext context, NodeId localId, IRelayHost host, IDatagramHandler handler, Func<NodeAddress, bool> admits)
{
    private const int IntroductionsPerSecond = 64;
    private const int IntroductionsPerSecondPerPeer = IntroductionsPerSecond / 4;

    private TokenBucket _bytes = new(context.Settings.RelayBytesPerSecond);
    private TokenBucket _introductions = new(IntroductionsPerSecond);

    public void OnFrame(in RelayFrame frame, Span<byte> packet, PeerLink from, in NetworkPath path, long now)
    {
        bool namesOwnLeg = frame.Far == localId || frame.Far == from.Address.Id;
        int largest = from.TakesLargePackets ? RelayFrame.MaxLargePacketSize : RelayFrame.MaxPacketSize;
        if (path.Relay is not null || packet.Length > largest || namesOwnLeg)
        {
            context.Drops.Count(DropReason.Malformed, path, now);
        }
        else if (from.DirectEndpoint is not { } leg)
        {
            context.Counters.OnDropped(DropReason.NotRelayed);
        }
        else if (frame.Type == FrameType.RelayFrom)
        {
            handler.OnDatagram(packet, new NetworkPath(new AddressPair(frame.Endpoint), from, frame.Far), now);
        }
        else
        {
            RelayOutcome outcome = Forward(frame, from, source: path.IsDirect ? path.Remote : leg, now);
            context.Counters.OnRelayed(outcome, packet.Length);
            if (outcome != RelayOutcome.Forwarded)
            {
                context.Counters.OnDropped(DropReason.NotRelayed);
            }
        }
    }

    private RelayOutcome Forward(in RelayFrame frame, PeerLink from, Endpoint source, long now)
    {
        if (!context.Settings.AllowRelay || Admit(from, now) is not { } client)
        {
            return RelayOutcome.NotAllowed;
        }

        if (host.FindLink(frame.Far) is not { IsAssociated: true } target)
        {
            Introduce(frame, client, now);
            return RelayOutcome.UnknownTarget;
        }

        if (!client.Bytes.TryTake(frame.Packet.Length, now))
        {
            return RelayOutcome.PeerRateLimit;
        }

        if (!_bytes.TryTake(frame.Packet.Length, now))
        {
            return RelayOutcome.TotalRateLimit;
        }

        bool isSent = target.TrySend(new RelayFrame(FrameType.RelayFrom, from.Address.Id, source, frame.Packet));
        return isSent ? RelayOutcome.Forwarded : RelayOutcome.TargetUnavailable;
    }

    /// <summary>The application is asked now and then, and not for each packet.</summary>
    private Client? Admit(PeerLink from, long now)
    {
        Client client = from.Client ??= new Client(context.Settings.RelayBytesPerSecondPerPeer);
        if (now >= client.JudgedAt + Time.Second)
        {
            (client.IsAdmitted, client.JudgedAt) = (admits(from.Address), now);
        }

        return client.IsAdmitted ? client : null;
    }

    /// <summary>The client repeats its packet, and by then the far node is authenticated or has not answered.</summary>
    private void Introduce(in RelayFrame frame, Client client, long now)
    {
        if (frame.Endpoint.IsUnicast
            && host.CanIntroduce
            && client.Introductions.TryTake(1, now)
            && _introductions.TryTake(1, now))
        {
            host.Introduce(frame.Far, frame.Endpoint, frame.DatagramSize, now);
        }
    }

    /// <summary>What this node keeps about a peer that has asked it to relay.</summary>
    internal sealed class Client(long bytesPerSecond)
    {
        internal TokenBucket Bytes = new(bytesPerSecond);
        internal TokenBucket Introductions = new(IntroductionsPerSecondPerPeer);

        public bool IsAdmitted { get; set; }

        public long JudgedAt { get; set; } = Time.LongAgo;
    }
}
