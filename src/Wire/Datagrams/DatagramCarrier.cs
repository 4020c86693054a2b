using Wire.Diagnostics;
using Wire.Platform;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Security;
using Wire.Selector;
using Wire.Streams;

namespace Wire.Datagrams;

/// <summary>An association's UDP side: it opens and reads transport packets, and fills and seals them.</summary>
internal sealed class DatagramCarrier : ICarrier, ITransmissionListener, IDisposable
{
    public const int ChallengeSize = sizeof(long);

    private const int MaxBytesPerTurn = 128 * 1024;
    private const int CloseCopies = 3;

    /// <summary>Expanded keys are a third of an idle peer's memory, and take microseconds to derive again.</summary>
    private const long KeepIdleKeysFor = 5 * Time.Second;

    private readonly NodeContext _context;
    private readonly DatagramManager _manager;
    private readonly IDatagramListener _listener;
    private readonly TrafficCounters _counters;
    private readonly LoopTask _task;
    private readonly long _associationId;
    private readonly PacketSealer _sealer;
    private readonly PacketOpener _opener;
    private readonly AckTracker _acks;
    private readonly long _pathDueBy;
    private readonly bool _hasTraversal;
    private IDatagramSource _source = null!;
    private NetworkPath? _path;
    private long _releaseKeysAt = Time.Never;

    // The first ping confirms the association and measures the path.
    private bool _pingDue = true;
    private bool _pingAfterData;
    private bool _creditDue;
    private bool _lastWasTurnedAway;

    /// <param name="context">This node's.</param>
    /// <param name="manager">Sends the packets.</param>
    /// <param name="start">What the handshake has left.</param>
    /// <param name="listener">Takes what arrives.</param>
    /// <param name="counters">The peer's.</param>
    /// <param name="task">Calls <see cref="Run"/>, and is woken when a full socket has room again.</param>
    public DatagramCarrier(
        NodeContext context,
        DatagramManager manager,
        in DatagramStart start,
        IDatagramListener listener,
        TrafficCounters counters,
        LoopTask task)
    {
        (_context, _manager, _listener, _counters, _task) = (context, manager, listener, counters, task);
        (_associationId, _path, _pathDueBy) = (start.AssociationId, start.Path, start.PathDueBy);
        _hasTraversal = start.HasTraversal;
        _sealer = start.Secrets.CreateDatagramSealer(context.Settings.KeyLifetimeLog2);
        _sealer.SkipTo(context.Settings.FirstPacketNumber);
        _opener = start.Secrets.CreateDatagramOpener(start.PeerKeyLifetimeLog2);
        _acks = new AckTracker(context.Platform.TimerTick);
        Transmission = StartTransmission(start.RoundTrip);
    }

    /// <summary>Where packets go. Null until a path is proven.</summary>
    public ref readonly NetworkPath? Path => ref _path;

    public TransmissionManager Transmission { get; private set; }

    public RoundTrip RoundTrip => Transmission.RoundTrip;

    /// <summary>When UDP counts as giving no answer, or <see cref="Time.Never"/> while nothing is in flight.</summary>
    public long QuietAt => _path is null ? _pathDueBy : Math.Min(Time.Never, Transmission.UnansweredSince + QuietAfter);

    public long QuietAfter => _context.Settings.QuietAfter(RoundTrip.ProbeTimeout, RoundTrip.Least);

    /// <inheritdoc cref="IDatagramSocket.MaxDatagramSize"/>
    public int MaxDatagramSize => _manager.MaxDatagramSize;

    public bool IsQuiet(long now) => now >= QuietAt;

    /// <summary>Must come before the first <see cref="Run"/>.</summary>
    public void SetSource(IDatagramSource source) => _source = source;

    public void RequestAck() => _pingDue |= !Transmission.HasInFlight;

    public void RequestAckAfterData() => _pingAfterData = true;

    public void Ping() => _pingDue = true;

    public void SendStatus() => _creditDue = true;

    /// <summary>Moves to another path. Nothing that was learnt of the old one holds for it.</summary>
    public void SwitchPath(in NetworkPath path, long roundTrip)
    {
        _path = path;
        Transmission.Abandon();
        long ackedBytes = Transmission.AckedBytes;
        Transmission = StartTransmission(roundTrip);
        Transmission.AckedBytes = ackedBytes;
        _creditDue = true;
    }

    /// <summary>Stays on the same path, but with other details, such as the local address.</summary>
    public void AdjustPath(in NetworkPath path) => _path = path;

    public void OnPacket(Span<byte> packet, in NetworkPath path, long now)
    {
        long number = Packet.NumberOf(packet);
        Span<byte> body = packet[Packet.TransportHeaderSize..];
        if (number is < 0 or > Packet.MaxNumber || !_acks.IsFresh(number))
        {
            _context.Drops.Count(DropReason.Replayed, path, now);
        }
        else if (!_opener.TryOpen(number, packet[..Packet.TransportHeaderSize], body))
        {
            _context.Drops.Count(DropReason.NotAuthentic, path, now);
        }
        else
        {
            _releaseKeysAt = now + KeepIdleKeysFor;
            _listener.OnAuthenticPacket(now);
            try
            {
                ReadFrames(body[..^PacketSealer.TagSize], number, path, now);
            }
            catch (PeerViolationException violation)
            {
                _listener.OnViolation(violation);
            }
        }
    }

    /// <summary>Sends what is due, and returns when to run again.</summary>
    public long Run(long now)
    {
        if (_path is not { } path)
        {
            return Time.Never;
        }

        Settings settings = _context.Settings;
        long longestProbeInterval = _source.IsStandby ? settings.SlowProbeInterval : settings.PollInterval;
        if (now >= Transmission.Deadline(longestProbeInterval) && Transmission.OnDeadline(now))
        {
            Ping();
            int probeSize = SendPacket(path, withData: _source.HasChunks, now);

            // A large probe is followed by a bare ping, which gets through where only large packets are dropped.
            _pingDue = !Transmission.Mtu.AlwaysFits(probeSize);
        }

        long sendAt = SendWhatIsDue(path, now);
        long deadline = Math.Min(Math.Min(sendAt, _acks.DueAt), Transmission.Deadline(longestProbeInterval));
        return Math.Min(deadline, ReleaseIdleKeys(now));
    }

    /// <summary>Sends one frame in a packet of its own, which is neither tracked nor acknowledged.</summary>
    public void SendAlone(
        in NetworkPath path, FrameType type, ReadOnlySpan<byte> prefix, ReadOnlySpan<byte> body = default) =>
        _manager.SendBuffer(path, SealAlone(path, type, prefix, body));

    /// <summary>Sends a PathChallenge or a PathResponse, which tells the peer where this node sees it.</summary>
    /// <param name="path">The path to try.</param>
    /// <param name="type">Which of the two.</param>
    /// <param name="token">The challenge's.</param>
    /// <param name="hopLimit">Null to let it go all the way.</param>
    public void SendPathProbe(in NetworkPath path, FrameType type, ReadOnlySpan<byte> token, int? hopLimit = null)
    {
        Span<byte> seenAt = stackalloc byte[Endpoint.EncodedSize];
        path.Remote.Write(seenAt);
        Span<byte> packet = SealAlone(path, type, token, _hasTraversal && path.IsDirect ? seenAt : default);
        if (hopLimit is { } limit)
        {
            _manager.SendWithHopLimit(packet, path.Remote, limit);
        }
        else
        {
            _manager.SendBuffer(path, packet);
        }
    }

    /// <summary>Nobody stays to repeat a Close, so it goes several times.</summary>
    public void SendClose(CloseReason reason)
    {
        for (int copy = 0; copy < CloseCopies && _path is { } path; copy++)
        {
            FrameWriter writer = Begin(path, PathMtu.Floor, out Span<byte> packet);
            _listener.WriteClose(ref writer, reason);
            Finish(path, packet, writer.Length);
        }
    }

    public void Dispose()
    {
        _path = null;
        _sealer.Dispose();
        _opener.Dispose();
    }

    void ITransmissionListener.OnMissing(in SentPacket packet)
    {
        _creditDue |= packet.HasCredit;
        for (int index = 0; index < packet.ChunkCount; index++)
        {
            _source.MarkLost(packet.Chunks[index]);
        }
    }

    void ITransmissionListener.OnLost() => _counters.OnPacketLost();

    void ITransmissionListener.OnRoundTrip(long sentAt, long roundTrip) => _listener.OnRoundTrip(sentAt, roundTrip);

    private TransmissionManager StartTransmission(long roundTripGuess)
    {
        IPlatform platform = _context.Platform;
        var roundTrip = new RoundTrip(roundTripGuess, platform.TimerTick);
        if (_path is { IsDirect: true })
        {
            return new(this, platform, roundTrip, MaxDatagramSize);
        }

        bool mayGrow = _hasTraversal && _path is { IsRelayedWithLargePackets: true };
        return new(this, platform, roundTrip, mayGrow ? MaxDatagramSize : PathMtu.Initial, PathMtu.Wrapping);
    }

    /// <summary>A challenge must fill its packet, so that one packet never triggers many answers.</summary>
    private bool IsLoneChallenge(int framesLength, int bodyLength) =>
        framesLength == FrameWriter.HeaderSize + bodyLength
        && (bodyLength == ChallengeSize || (_hasTraversal && bodyLength == ChallengeSize + Endpoint.EncodedSize));

    private long ReleaseIdleKeys(long now)
    {
        if (now >= _releaseKeysAt)
        {
            _releaseKeysAt = Time.Never;
            _sealer.ReleaseKey();
            _opener.ReleaseKeys();
        }

        return _releaseKeysAt;
    }

    private bool HasData(long now) => _source.HasChunks || _source.HasUnreliable(now);

    private void ReadFrames(Span<byte> frames, long number, in NetworkPath path, long now)
    {
        bool hasMessages = false, pinged = false, acked = false, isProbe = true;
        bool isNewest = number > _acks.Largest;
        var reader = new FrameReader(frames);
        while (!_listener.HasEnded && reader.TryReadFrame(out FrameType type, out FrameReader frame))
        {
            isProbe &= type is FrameType.PathChallenge or FrameType.PathResponse;
            hasMessages |= type is FrameType.Data or FrameType.Unreliable or FrameType.Batch;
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
                case FrameType.PathChallenge when IsLoneChallenge(frames.Length, frame.Rest.Length):
                    SendPathProbe(path, FrameType.PathResponse, frame.Take(ChallengeSize));
                    _listener.OnFrame(type, ref frame, path, now);
                    break;
                case FrameType.Padding when frames.Length == FrameWriter.HeaderSize:
                    _source.OnTurnedAway();
                    break;
                case not (FrameType.Ack or FrameType.PathChallenge):
                    _listener.OnFrame(type, ref frame, path, now);
                    break;
            }
        }

        // A bare ping follows each large probe. An ack for it would keep the peer's probes from backing off.
        bool followsTurnedAway = _lastWasTurnedAway && pinged && !hasMessages;
        _lastWasTurnedAway = _listener.WasPacketTurnedAway;
        if (_lastWasTurnedAway || followsTurnedAway)
        {
            // The padding shows that this node is alive.
            _acks.LeaveOut(number);
            SendAlone(path, FrameType.Padding, prefix: default);
            return;
        }

        _acks.Add(number, wantsAck: hasMessages || pinged, pinged, now);
        if (isNewest)
        {
            _listener.OnNewestPacket(path, isProbe, now);
        }
    }

    /// <summary>Returns when the data that is left may go.</summary>
    private long SendWhatIsDue(in NetworkPath path, long now)
    {
        for (int budget = MaxBytesPerTurn; ; budget -= Transmission.Mtu.Size)
        {
            bool hasData = HasData(now);
            bool withData = hasData && Transmission.SendAt <= now;
            bool waitsForRoom = withData && _manager.IsBlocked && !Transmission.IsLight;
            if (waitsForRoom)
            {
                withData = false;
                _manager.WakeWhenThereIsRoom(_task, hasSent: budget < MaxBytesPerTurn);
            }

            if (!hasData)
            {
                Transmission.OnNothingToSend();
                _pingDue |= _pingAfterData;
            }

            bool isDue = withData || _pingDue || _creditDue || _acks.DueAt <= now;
            if (budget <= 0 || !isDue)
            {
                return hasData && !waitsForRoom ? Transmission.SendAt : Time.Never;
            }

            if (withData)
            {
                if (Transmission.ShouldSkip(_sealer.NextNumber))
                {
                    _sealer.SkipTo(_sealer.NextNumber + 1);
                }

                ProbeMtu(path, now);
            }

            SendPacket(path, withData, now);
        }
    }

    /// <summary>Returns the packet's size.</summary>
    private int SendPacket(in NetworkPath path, bool withData, long now)
    {
        var sent = new SentPacket { Number = _sealer.NextNumber, SentAt = now, HasCredit = _creditDue };
        FrameWriter writer = Begin(path, Transmission.Mtu.Size, out Span<byte> packet);
        bool ping = _creditDue || _pingDue;
        if (ping || _acks.DueAt < Time.Never)
        {
            _acks.Write(ref writer, now);
            _listener.WriteRepeatedFrames(ref writer);
        }

        if (ping)
        {
            writer.WriteFrame(FrameType.Ping);
            (_creditDue, _pingDue) = (false, false);
            _pingAfterData &= HasData(now);
        }

        bool wantsAck = ping;
        if (withData)
        {
            wantsAck |= _source.WriteUnreliable(ref writer);
            while (sent.ChunkCount < SentPacket.MaxChunks && _source.TryWriteChunk(ref writer, out Chunk chunk))
            {
                sent.Chunks[sent.ChunkCount++] = chunk;
                wantsAck = true;
            }
        }

        if (writer.Length == 0)
        {
            // The path has shrunk below the next unreliable message, which is then as good as lost.
            _source.DropNextUnreliable();
            return 0;
        }

        sent.Size = Finish(path, packet, writer.Length);
        if (wantsAck)
        {
            _counters.OnPacketSent();
            Transmission.OnSent(sent);
        }

        return sent.Size;
    }

    /// <summary>Larger datagrams are worth a probe only when there is enough to fill them.</summary>
    private void ProbeMtu(in NetworkPath path, long now)
    {
        PathMtu mtu = Transmission.Mtu;
        bool isWorthIt = mtu.HasShrunk || _source.Backlog > mtu.Size;
        if (isWorthIt && mtu.TakeProbe(now) is > 0 and int size)
        {
            var sent = new SentPacket { Number = _sealer.NextNumber, SentAt = now, Size = size, IsMtuProbe = true };
            FrameWriter writer = Begin(path, size, out Span<byte> packet);
            writer.WriteFrame(FrameType.Ping);
            writer.PadToEnd();
            Finish(path, packet, writer.Length);
            Transmission.OnSent(sent);

            // A shorter packet could join the probe's segmented send, and a router would then drop both.
            _context.Loop.FlushNow(_manager);
        }
    }

    private FrameWriter Begin(scoped in NetworkPath path, int size, out Span<byte> packet)
    {
        packet = _manager.GetBuffer(path, size);
        return new FrameWriter(packet[Packet.TransportHeaderSize..(size - PacketSealer.TagSize)]);
    }

    private int Finish(in NetworkPath path, Span<byte> packet, int framesLength)
    {
        packet = Seal(packet, framesLength);
        _manager.SendBuffer(path, packet);
        return packet.Length;
    }

    private Span<byte> SealAlone(
        scoped in NetworkPath path, FrameType type, scoped ReadOnlySpan<byte> prefix, scoped ReadOnlySpan<byte> body)
    {
        int size = Packet.TransportOverhead + FrameWriter.HeaderSize + prefix.Length + body.Length;
        FrameWriter writer = Begin(path, size, out Span<byte> packet);
        writer.WriteFrame(type, prefix, body);
        return Seal(packet, writer.Length);
    }

    private Span<byte> Seal(Span<byte> packet, int framesLength)
    {
        packet = packet[..(Packet.TransportOverhead + framesLength)];
        Packet.WriteTransportHeader(packet, _associationId, _sealer.NextNumber);
        _sealer.Seal(packet[..Packet.TransportHeaderSize], packet[Packet.TransportHeaderSize..]);
        return packet;
    }
}
