using Wire.Associations;
using Wire.Diagnostics;
using Wire.Peers;
using Wire.Platform;
using Wire.Protocol;
using Wire.Routing;
using Wire.Security;

namespace Wire.Datagrams;

/// <summary>An association's UDP side: it opens and reads transport packets, and fills and seals them.</summary>
internal sealed class DatagramCarrier : ICarrier, ITransmissionListener, IDisposable
{
    private const int MaxBytesPerTurn = 128 * 1024;
    private const int FarewellCopies = 3;

    private readonly LocalNode _node;
    private readonly Peer _peer;
    private readonly Association _association;
    private readonly PacketSealer _sealer;
    private readonly PacketOpener _opener;
    private readonly AckTracker _acks = new();
    private readonly long _routeDueBy;

    // The first ping confirms the association and measures the path.
    private bool _pingDue = true;
    private bool _pingAfterData;
    private bool _creditDue;

    public DatagramCarrier(LocalNode node, Peer peer, Association association, Handshake handshake, long now)
    {
        (_node, _peer, _association) = (node, peer, association);
        _sealer = handshake.Secrets.CreateDatagramSealer(node.Settings.KeyLifetimeLog2);
        _sealer.SkipTo(node.Settings.FirstPacketNumber);
        _opener = handshake.Secrets.CreateDatagramOpener(handshake.Remote.KeyLifetimeLog2);
        Route? route = handshake is { IsRouteProven: true, Route: { Tunnel: null, IsUsable: true } } ? handshake.Route : null;

        // A handshake that came by UDP leaves at most a challenge to be answered. One that needed a socket found UDP quiet.
        _routeDueBy = handshake.Route.Tunnel is null ? now + node.Settings.PollInterval : Time.LongAgo;
        Paths = new PathFinder(node, peer, this, handshake, now);
        Paths.SetCurrent(route);
        Transmission = StartTransmission(route, handshake.RoundTrip);
    }

    public PathFinder Paths { get; }

    public TransmissionManager Transmission { get; private set; }

    /// <summary>When UDP counts as giving no answer, or <see cref="Time.Never"/> while nothing is asked of it.</summary>
    public long QuietAt => Paths.Current is null
        ? _routeDueBy
        : Math.Min(Time.Never, Transmission.UnansweredSince + QuietAfter);

    public long QuietAfter => _node.Settings.QuietAfter(Transmission.RoundTrip.ProbeTimeout, Transmission.RoundTrip.Least);

    private bool HasData => _association.Socket is null && _association.Outgoing.HasSendable;

    public bool IsQuiet(long now) => now >= QuietAt;

    /// <summary>Makes sure that something is on its way that the peer must answer.</summary>
    public void Ask() => _pingDue |= !Transmission.HasInFlight;

    public void Ping() => _pingDue = true;

    public void SendCredit() => _creditDue = true;

    public void AskAfterData() => _pingAfterData = true;

    public void OnPacket(Span<byte> packet, in Route route, long now)
    {
        long number = Packet.NumberOf(packet);
        if (number is < 0 or > Packet.MaxNumber || !_acks.IsFresh(number))
        {
            _node.Junk.Count(DropReason.Replayed, route, now);
        }
        else if (!_opener.TryOpen(number, packet[..Packet.TransportHeaderSize], packet[Packet.TransportHeaderSize..]))
        {
            _node.Junk.Count(DropReason.NotAuthentic, route, now);
        }
        else
        {
            _association.OnAuthenticPacket(now);
            try
            {
                ReadFrames(packet[Packet.TransportHeaderSize..^PacketSealer.TagSize], number, route, now);
            }
            catch (PeerViolationException violation)
            {
                _association.OnViolation(violation);
            }
        }
    }

    /// <summary>Sends what is due, and returns when to run again.</summary>
    public long Run(long now)
    {
        long deadline = Paths.Run(now);
        if (Paths.Current is not { } route)
        {
            return deadline;
        }

        // While a socket does the work, probes only watch for UDP's return.
        long longestProbeInterval = _association.Socket is null ? _node.Settings.PollInterval : _node.Settings.SlowProbeInterval;
        if (now >= Transmission.Deadline(longestProbeInterval) && Transmission.OnDeadline(now))
        {
            // A large probe is followed by a bare ping, which gets through where only large packets are dropped.
            _pingDue = true;
            _pingDue = !Transmission.Mtu.AlwaysFits(SendPacket(route, withData: HasData, now));
        }

        for (int budget = MaxBytesPerTurn; ; budget -= Transmission.Mtu.Size)
        {
            bool hasData = HasData || HasUnreliable(now);
            bool withData = hasData && Transmission.SendAt <= now;
            bool waitsForRoom = withData && _node.Datagrams.IsBlocked && !Transmission.IsLight;
            if (waitsForRoom)
            {
                withData = false;
                _node.Datagrams.WakeWhenThereIsRoom(_peer, hasSent: budget < MaxBytesPerTurn);
            }

            _pingDue |= _pingAfterData && !hasData;
            if (budget <= 0 || !(withData || _pingDue || _creditDue || _acks.DueAt <= now))
            {
                deadline = Math.Min(deadline, hasData && !waitsForRoom ? Transmission.SendAt : Time.Never);
                break;
            }

            if (withData && Transmission.ShouldSkip(_sealer.NextNumber, _node.Platform))
            {
                _sealer.SkipTo(_sealer.NextNumber + 1);
            }

            ProbeMtu(route, withData, now);
            SendPacket(route, withData, now);
        }

        return Math.Min(Math.Min(deadline, _acks.DueAt), Transmission.Deadline(longestProbeInterval));
    }

    /// <summary>Nothing that was learnt of the old route holds for the new one.</summary>
    public void OnRouteChanged(in Route route, long roundTrip)
    {
        Transmission.Abandon();
        Transmission = StartTransmission(route, roundTrip);
        _creditDue = true;
    }

    /// <summary>Sends one frame in a packet of its own, which is neither tracked nor acknowledged.</summary>
    public void SendAlone(in Route route, FrameType type, ReadOnlySpan<byte> prefix, ReadOnlySpan<byte> body = default)
    {
        FrameWriter writer = Begin(route, Packet.TransportOverhead + FrameWriter.HeaderSize + prefix.Length + body.Length, out Span<byte> packet);
        writer.Begin(type);
        prefix.CopyTo(writer.Take(prefix.Length));
        body.CopyTo(writer.Take(body.Length));
        writer.End();
        Finish(route, packet, writer.Length);
    }

    /// <summary>Nobody stays to repeat a farewell, so it goes several times. It carries the last status.</summary>
    public void SendFarewell(CloseReason reason)
    {
        for (int copy = 0; copy < FarewellCopies && Paths.Current is { } route; copy++)
        {
            FrameWriter writer = Begin(route, PathMtu.Floor, out Span<byte> packet);
            _association.Incoming.WriteStatus(ref writer);
            writer.WriteFrame(FrameType.Close, (long)reason);
            Finish(route, packet, writer.Length);
        }
    }

    public void Dispose()
    {
        Paths.SetCurrent(null);
        _sealer.Dispose();
        _opener.Dispose();
    }

    void ITransmissionListener.OnMissing(in SentPacket packet)
    {
        _creditDue |= packet.HasCredit;
        for (int index = 0; index < packet.ChunkCount; index++)
        {
            _association.Outgoing.Resend(packet.Chunks[index]);
        }
    }

    void ITransmissionListener.OnLost() => _peer.Counters.OnPacketLost();

    void ITransmissionListener.OnRoundTrip(long sentAt, long roundTrip) => _peer.Pinger.OnRoundTrip(sentAt, roundTrip);

    private TransmissionManager StartTransmission(Route? route, long roundTrip) => route is { Relay: null }
        ? new(this, roundTrip, _node.Datagrams.MaxDatagramSize)
        : new(this, roundTrip, RelayManager.MaxPacketSize, RelayManager.MinPacketSize);

    private bool HasUnreliable(long now) => _association.Outgoing.HasUnreliable && (_association.Socket is null || !IsQuiet(now));

    private void ReadFrames(Span<byte> frames, long number, in Route route, long now)
    {
        bool wantsAck = false, pinged = false, acked = false, relayed = false, onlyProbes = true;
        bool isNewest = number > _acks.Largest;
        for (var reader = new FrameReader(frames); _association.Ending is null && reader.TryReadFrame(out FrameType type, out FrameReader frame);)
        {
            onlyProbes &= type is FrameType.PathChallenge or FrameType.PathResponse;
            wantsAck |= type is FrameType.Ping or FrameType.Data or FrameType.Unreliable;
            switch (type)
            {
                case FrameType.Ping:
                    pinged = true;
                    break;
                case FrameType.Ack when !acked:
                    // Reading one costs up to a walk over all that is in flight, so a packet gets only one.
                    acked = true;
                    Transmission.OnAck(ref frame, _sealer.NextNumber, now);
                    break;
                case FrameType.PathChallenge when frames.Length == FrameWriter.HeaderSize + PathFinder.TokenSize:
                    // Alone in its packet, so that one packet never draws many answers.
                    SendAlone(route, FrameType.PathResponse, frame.Take(PathFinder.TokenSize));
                    break;
                case FrameType.PathResponse:
                    Paths.OnResponse(frame.Take(PathFinder.TokenSize), now);
                    break;
                case FrameType.RelayTo or FrameType.RelayFrom when !relayed:
                    // Each draws a whole packet, so several in one would amplify.
                    relayed = true;
                    _association.ActiveAt = now;
                    _node.Relays.OnFrame(type, ref frame, _peer, route, now);
                    break;
                default:
                    _association.OnFrame(type, ref frame, Carrier.Udp, now);
                    break;
            }
        }

        _acks.Add(number, wantsAck, pinged, now);
        if (isNewest)
        {
            Paths.OnPacket(route, follow: !onlyProbes, now);
        }
    }

    /// <summary>Returns the packet's size.</summary>
    private int SendPacket(in Route route, bool withData, long now)
    {
        OutgoingStreams outgoing = _association.Outgoing;
        var sent = new SentPacket { Number = _sealer.NextNumber, SentAt = now, HasCredit = _creditDue };
        FrameWriter writer = Begin(route, Transmission.Mtu.Size, out Span<byte> packet);
        bool ping = _creditDue || _pingDue;
        if (ping || _acks.DueAt < Time.Never)
        {
            _acks.Write(ref writer, now);
            _association.WriteStatus(ref writer);
        }

        if (ping)
        {
            writer.WriteFrame(FrameType.Ping);
            (_creditDue, _pingDue) = (false, false);
            _pingAfterData &= HasData || HasUnreliable(now);
        }

        bool wantsAck = ping;
        if (withData)
        {
            wantsAck |= outgoing.WriteUnreliable(ref writer, yieldToStreams: HasData);
            while (sent.ChunkCount < SentPacket.MaxChunks && _association.Socket is null && outgoing.TryWrite(ref writer, Carrier.Udp, out Chunk chunk))
            {
                sent.Chunks[sent.ChunkCount++] = chunk;
                wantsAck = true;
            }
        }

        if (writer.Length == 0)
        {
            // The path has shrunk below the next unreliable message, which is then as good as lost.
            _peer.Outbox.TryTakeUnreliable(int.MaxValue, out _);
            return 0;
        }

        sent.Size = Finish(route, packet, writer.Length);
        if (wantsAck)
        {
            _peer.Counters.OnPacketSent();
            Transmission.OnSent(sent);
        }

        return sent.Size;
    }

    /// <summary>Larger datagrams are worth a probe only when there is enough to fill them.</summary>
    private void ProbeMtu(in Route route, bool withData, long now)
    {
        PathMtu mtu = Transmission.Mtu;
        bool worthIt = withData && (mtu.Size < PathMtu.Initial || _association.Outgoing.Backlog > 4 * mtu.Size);
        if (worthIt && mtu.TakeProbe(now) is > 0 and int size)
        {
            var sent = new SentPacket { Number = _sealer.NextNumber, SentAt = now, Size = size, IsMtuProbe = true };
            FrameWriter writer = Begin(route, size, out Span<byte> packet);
            writer.WriteFrame(FrameType.Ping);
            writer.PadToEnd();
            Finish(route, packet, writer.Length);
            Transmission.OnSent(sent);
        }
    }

    private FrameWriter Begin(scoped in Route route, int size, out Span<byte> packet)
    {
        packet = _node.Datagrams.GetBuffer(route, size);
        return new FrameWriter(packet[Packet.TransportHeaderSize..(size - PacketSealer.TagSize)]);
    }

    private int Finish(in Route route, Span<byte> packet, int framesLength)
    {
        packet = packet[..(Packet.TransportOverhead + framesLength)];
        Packet.WriteTransportHeader(packet, _association.Id, _sealer.NextNumber);
        _sealer.Seal(packet[..Packet.TransportHeaderSize], packet[Packet.TransportHeaderSize..]);
        _node.Datagrams.SendBuffer(route, packet);
        return packet.Length;
    }
}
