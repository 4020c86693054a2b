using Wire.Datagrams;
using Wire.Diagnostics;
using Wire.Handshakes;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;
using Wire.Sockets;
using Wire.Streams;
using Wire.Streams.Channels;

namespace Wire.Associations;

/// <summary>
/// The shared state of two running nodes. Reliability lives here, in the streams; UDP and TCP only carry chunks of
/// them, so a change of carrier is no more than sending the unacknowledged bytes again.
/// </summary>
internal sealed class Association : IDatagramListener, ISocketAssociation
{
    private const long UnknownGeneration = -1;

    private readonly Settings _settings;
    private readonly LoopTask _task;
    private readonly IdleClose _idle = new();
    private long _polledAt = Time.LongAgo;
    private RelayLeg? _leg;

    // Some frames are answered with whole packets, so several in one would amplify traffic.
    private bool _packetWasAnswered;

    /// <summary>
    /// The carriers report to the association, so <see cref="AssociationFactory"/> adds them afterwards.
    /// </summary>
    public Association(Settings settings, HandshakeResult handshake, IAssociationOwner owner, LoopTask task, long now)
    {
        (_settings, Owner, _task) = (settings, owner, task);
        (Id, Remote, StartedAt) = (handshake.Id, handshake.Remote, handshake.StartedAt);
        IsConfirmed = handshake.IsInitiator;
        ActiveAt = now;
    }

    public long Id { get; }

    public IAssociationOwner Owner { get; }

    public NodeInfo Remote { get; private set; }

    /// <summary>A caller's handshake that began here before this time is older than the association.</summary>
    public long StartedAt { get; private set; }

    /// <summary>False if the association began early, and the peer's packets came in place of its verdict.</summary>
    public bool KnowsGeneration => Remote.Generation != UnknownGeneration;

    /// <summary>When a message last went in either direction.</summary>
    public long ActiveAt { get; private set; }

    /// <summary>
    /// The peer is known to hold this association. Until then it may yet lose a race of handshakes, so no message
    /// leaves.
    /// </summary>
    public bool IsConfirmed { get; private set; }

    public required OutgoingStreams Outgoing { get; init; }

    public required IncomingStreams Incoming { get; init; }

    public required Greetings Greetings { get; init; }

    /// <summary>Null until either side first uses a stream or a service.</summary>
    public ChannelSet? Channels { get; private set; }

    public DatagramCarrier Datagrams { get; private set; } = null!;

    public CarrierSelector Carriers { get; private set; } = null!;

    public PathValidator Paths { get; private set; } = null!;

    public RelayLeg Leg => _leg ??= new RelayLeg(_settings, this, _task);

    /// <summary>Set once. The owner acts on it in its next run, so that nothing is torn down under a caller.</summary>
    public Ending? Ending { get; private set; }

    public bool HasEnded => Ending is not null;

    public bool WasPacketTurnedAway { get; private set; }

    public RoundTrip RoundTrip => Datagrams.RoundTrip;

    public bool IsMidMessage => Incoming.IsMidMessage || Channels is { IsMidMessage: true };

    /// <summary>The peer has half a message to send, or a stream to keep.</summary>
    public bool ExpectsBytes => IsMidMessage || Channels is { HasStreams: true };

    /// <summary>
    /// The association itself waits for the peer: for its first packet, or its answer to an idle request.
    /// </summary>
    public bool AwaitsAnswer => _idle.IsRequesting || !IsConfirmed;

    ISocketSource ISocketAssociation.Source => Carriers;

    public void Attach(DatagramCarrier datagrams, PathValidator paths, TrafficCounters counters)
    {
        (Datagrams, Paths) = (datagrams, paths);
        Carriers = new CarrierSelector(Outgoing, datagrams, counters)
        {
            MayBeLeg = Remote.Has(Features.Traversal) && (Remote.Has(Features.Relays) || _settings.AllowRelay),
        };
        datagrams.SetSource(Carriers);
    }

    /// <summary>The association began early, and the peer has accepted it.</summary>
    /// <param name="generation">From the verdict, if that is how this became known.</param>
    /// <param name="now">The time.</param>
    public void OnAccepted(long? generation, long now)
    {
        Remote = Remote with { Generation = generation ?? UnknownGeneration };
        StartedAt = generation is null ? now : StartedAt;
    }

    public void End(Ending ending)
    {
        Ending ??= ending;
        _task.Schedule();
    }

    /// <summary>Decides what the carriers should send in this turn, and returns when to look again.</summary>
    /// <param name="isInUse">The owner has a reason to keep the association.</param>
    /// <param name="now">The time.</param>
    public long Prepare(bool isInUse, long now)
    {
        long deadline = CloseWhenIdle(isInUse, now);
        Outgoing.IsHeld = AwaitsAnswer || HasEnded;
        Outgoing.Refresh();
        if (Outgoing.HasQueued && !Outgoing.IsHeld)
        {
            ActiveAt = now;
        }

        if (Outgoing.TakeFlushRequest() | (Channels?.TakeAckRequest() ?? false))
        {
            Carriers.RequestAckAfterData();
        }

        try
        {
            deadline = Math.Min(deadline, Incoming.Run(RoundTrip.Smoothed, now));
            deadline = Math.Min(deadline, RunChannels(now));
        }
        catch (PeerViolationException violation)
        {
            OnViolation(violation);
            return Time.Never;
        }

        if (Incoming.TakeStatusRequest())
        {
            Carriers.SendStatus();
        }

        return deadline;
    }

    /// <summary>A stream cannot pass to another association, so an early one is not asked to start any.</summary>
    public void AdoptStreams()
    {
        if (!Outgoing.IsHeld)
        {
            Channels?.AdoptStreams();
        }
    }

    /// <summary>Runs after the carriers, and returns when to run again.</summary>
    public long AfterSending(long now) =>
        Math.Min(Channels?.AfterSending(RoundTrip.ProbeTimeout, now) ?? Time.Never, Carriers.Run(now));

    /// <summary>Requests the peer's status.</summary>
    public void Poll(long now)
    {
        _polledAt = now;
        Carriers.RequestAck(now);
    }

    /// <summary>
    /// Polls a silent peer now and then. That recovers lost credit, and tells a slow reader from a dead one.
    /// </summary>
    public long PollWhileSilent(long silentSince, long now)
    {
        long interval = Math.Max(_settings.PollInterval, RoundTrip.ProbeTimeout);
        if (now >= Math.Max(silentSince, _polledAt) + interval)
        {
            Poll(now);
        }

        return Math.Max(silentSince, _polledAt) + interval;
    }

    /// <summary>Puts the idle close off.</summary>
    public void MarkActive(long now) => ActiveAt = now;

    /// <summary>Frees everything, and erases the secrets.</summary>
    /// <returns>If messages are unread, the action that frees their share of the budget once they are read.</returns>
    public Action? Release()
    {
        Action? releaseBudget = Incoming.Close();
        Paths.Release();
        Datagrams.Dispose();
        Greetings.Secrets.Erase();
        return releaseBudget;
    }

    public void OnAuthenticPacket(long now)
    {
        _packetWasAnswered = WasPacketTurnedAway = false;
        if (!IsConfirmed)
        {
            IsConfirmed = true;
            Owner.OnConfirmed(Id);
        }

        Owner.OnHeard(now);
    }

    public void OnViolation(PeerViolationException violation) =>
        End(new Ending(Errors.Violation(Owner.Address, violation.Message), CloseReason.Violation));

    public void OnFault(Exception exception) =>
        End(new Ending(Errors.Internal(Owner.Address, exception), CloseReason.GaveUp));

    void IDatagramListener.WriteRepeatedFrames(ref FrameWriter writer) => WriteRepeatedFrames(ref writer, Carrier.Udp);

    void ISocketAssociation.WriteRepeatedFrames(ref FrameWriter writer) => WriteRepeatedFrames(ref writer, Carrier.Tcp);

    public void WriteCloseFrame(ref FrameWriter writer, CloseReason reason)
    {
        bool lacksServiceStatus = Channels?.WriteLastUpdates(ref writer) == false;
        writer.WriteFrame(FrameType.Close, lacksServiceStatus ? [(long)reason, 1] : [(long)reason]);
    }

    void IDatagramListener.OnFrame(FrameType type, ref FrameReader frame, in NetworkPath path, long now)
    {
        switch (type)
        {
            case FrameType.PathChallenge:
                Paths.OnChallenge(frame.Rest, path, now);
                break;
            case FrameType.PathResponse:
                Paths.OnResponse(ref frame, now);
                break;
            case FrameType.Candidates when Remote.Has(Features.Traversal) && !_packetWasAnswered:
                _packetWasAnswered = true;
                Paths.OnCandidates(CandidatesFrame.Read(ref frame), now);
                break;
            case FrameType.RelayTo or FrameType.RelayFrom:
                OnRelayFrame(type, ref frame, path, now);
                break;
            default:
                OnFrame(type, ref frame, Carrier.Udp, now);
                break;
        }
    }

    void IDatagramListener.OnNewestPacket(in NetworkPath path, bool isProbe, long now) =>
        Paths.OnPacket(path, isPeersChoice: !isProbe, now);

    void IDatagramListener.OnRoundTrip(long sentAt, long roundTrip) => Owner.OnRoundTrip(sentAt, roundTrip);

    void IDatagramListener.WriteClose(ref FrameWriter writer, CloseReason reason)
    {
        Incoming.WriteStatus(ref writer);
        WriteCloseFrame(ref writer, reason);
    }

    void ISocketAssociation.OnHello(FramedSocket socket, HelloMessage hello, long now) =>
        Owner.OnHello(socket, hello, now);

    void ISocketAssociation.OnSocketFrame(FrameType type, ref FrameReader frame, long now)
    {
        if (type is not (FrameType.RelayTo or FrameType.RelayFrom))
        {
            OnFrame(type, ref frame, Carrier.Tcp, now);
        }
        else if (Remote.Has(Features.Traversal) && Carriers.Socket is { } socket)
        {
            OnRelayFrame(type, ref frame, socket.Socket.Path, now);
        }
    }

    private void OnRelayFrame(FrameType type, ref FrameReader frame, in NetworkPath path, long now)
    {
        if (!_packetWasAnswered)
        {
            (_packetWasAnswered, ActiveAt) = (true, now);
            RelayFrame relayed = RelayFrame.Read(type, ref frame);
            Owner.OnRelayFrame(relayed, frame.Rest, path, now);
        }
    }

    /// <summary>
    /// With an Ack and a Ping, the first two must fit a 428-byte packet. At worst about 15 bytes are spare, so the
    /// channels take only what room there is.
    /// </summary>
    private void WriteRepeatedFrames(ref FrameWriter writer, Carrier carrier)
    {
        Incoming.WriteStatus(ref writer);
        _idle.Write(ref writer);
        Channels?.WriteWithAck(ref writer, carrier);
    }

    /// <summary>Handles a frame that means the same on every carrier, and skips an unknown one.</summary>
    private void OnFrame(FrameType type, ref FrameReader frame, Carrier carrier, long now)
    {
        switch (type)
        {
            case FrameType.Data when ChannelId.Leads(frame) && Remote.Has(Features.Channels):
                ActiveAt = now;
                _idle.OnData();
                EnsureChannels().OnFrame(type, ref frame, carrier);
                break;
            case >= FrameType.Open and <= FrameType.BatchAck when Remote.Has(Features.Channels):
                EnsureChannels().OnFrame(type, ref frame, carrier);
                break;
            case FrameType.Data:
                ActiveAt = now;
                _idle.OnData();
                WasPacketTurnedAway |= !Incoming.OnData(ref frame, carrier, RoundTrip.Smoothed, now);
                break;
            case FrameType.Unreliable:
                ActiveAt = now;
                Incoming.OnUnreliable(frame.Rest);
                break;
            case FrameType.Status:
                Outgoing.OnStatus(ref frame, carrier);
                break;
            case FrameType.IdleRequest:
                _idle.OnRequest(frame.ReadNumber());
                break;
            case FrameType.IdleDecline:
                ActiveAt = _idle.OnDecline(frame.ReadNumber()) ? now : ActiveAt;
                break;
            case FrameType.Close:
                OnClose(frame.ReadNumber(), lacksServiceStatus: frame.Rest is [1, ..]);
                break;
        }
    }

    private void OnClose(long reason, bool lacksServiceStatus) =>
        End(new Ending(RemoteErrors.ClosedByPeer(Owner.Address, reason))
        {
            IsOrderly = reason is (long)CloseReason.Idle or (long)CloseReason.Closed,
            HasFinalStatus = reason is (long)CloseReason.Leaving or (long)CloseReason.Closed,
            LacksServiceStatus = lacksServiceStatus,
        });

    private ChannelSet EnsureChannels()
    {
        if (Channels is null)
        {
            Channels = Owner.CreateChannels(this);
            Outgoing.Channels = Channels.Rotation;
        }

        return Channels;
    }

    private long RunChannels(long now)
    {
        if (Channels is null && Outgoing.WantsChannels && !Outgoing.IsHeld)
        {
            if (Remote.Has(Features.Channels))
            {
                EnsureChannels();
            }
            else
            {
                Outgoing.RefuseChannels();
            }
        }

        return Channels?.Run(RoundTrip.Smoothed, RoundTrip.ProbeTimeout, now) ?? Time.Never;
    }

    private long CloseWhenIdle(bool isInUse, long now)
    {
        long idleAt = ActiveAt + _settings.IdleTimeout;
        if (!_idle.HasPeerRequested && (now < idleAt || _idle.IsRequesting))
        {
            return _idle.IsRequesting ? Time.Never : idleAt;
        }

        if (isInUse || ExpectsBytes || Incoming.HasUnread || Channels is { HasUnread: true })
        {
            if (_idle.HasPeerRequested)
            {
                _idle.Decline();
            }

            ActiveAt = now;
            return now + _settings.IdleTimeout;
        }

        if (_idle.HasPeerRequested)
        {
            WireException error = RemoteErrors.ClosedByPeer(Owner.Address, (long)CloseReason.Idle);
            End(new Ending(error, CloseReason.Idle, IsOrderly: true));
        }
        else
        {
            _idle.Request();
            Poll(now);
        }

        return Time.Never;
    }
}
