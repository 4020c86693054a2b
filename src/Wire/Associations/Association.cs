using Wire.Datagrams;
using Wire.Diagnostics;
using Wire.Peers;
using Wire.Platform;
using Wire.Protocol;
using Wire.Routing;
using Wire.Security;
using Wire.Sockets;

namespace Wire.Associations;

/// <summary>What a completed handshake yields.</summary>
/// <param name="Id">Names the association in both directions.</param>
/// <param name="Secrets">The source of all its keys.</param>
/// <param name="Remote">What the peer said of itself.</param>
/// <param name="Route">How the handshake came.</param>
/// <param name="IsRouteProven">The peer is known to receive on that route.</param>
/// <param name="IsInitiator">This side dialled.</param>
/// <param name="StartedAt">When this side first took part.</param>
/// <param name="RoundTrip">A first guess, from the flights.</param>
internal sealed record Handshake(
    long Id, SessionSecrets Secrets, NodeInfo Remote, Route Route, bool IsRouteProven, bool IsInitiator, long StartedAt, long RoundTrip)
{
    /// <summary>Only a relay's client said that the peer is at the route's endpoint. It may be passing the packets on.</summary>
    public bool IsHearsay { get; init; }
}

/// <summary>Why an association ends.</summary>
/// <param name="Error">What its messages fail with.</param>
/// <param name="Farewell">What to tell the peer, if it does not know.</param>
/// <param name="IsOrderly">Queued messages pass to the next association, provided that none is outstanding.</param>
internal sealed record Ending(WireException Error, CloseReason? Farewell = null, bool IsOrderly = false)
{
    /// <summary>The peer's last status came with it, so a message that is unacknowledged did not arrive.</summary>
    public bool HasFinalStatus { get; init; }
}

/// <summary>
/// The shared state of two running nodes. Reliability lives here, in the streams; UDP and TCP only carry chunks of
/// them, so a change of carrier is no more than sending the unacknowledged bytes again.
/// </summary>
internal sealed class Association
{
    private readonly LocalNode _node;
    private readonly Peer _peer;
    private readonly IdleClose _idle = new();
    private long _polledAt = Time.LongAgo;

    public Association(LocalNode node, Peer peer, Handshake handshake, long now)
    {
        (_node, _peer) = (node, peer);
        (Id, Remote, StartedAt, ActiveAt) = (handshake.Id, handshake.Remote, handshake.StartedAt, now);
        IsConfirmed = handshake.IsInitiator;
        Outgoing = new OutgoingStreams(peer, Remote.MaxMessageSize) { IsHeld = !IsConfirmed };
        Incoming = new IncomingStreams(node, peer);
        Greetings = new Greetings(node, handshake);
        Datagrams = new DatagramCarrier(node, peer, this, handshake, now);
    }

    public long Id { get; }

    public Peer Peer => _peer;

    public NodeInfo Remote { get; }

    public long StartedAt { get; }

    /// <summary>When a message last went either way.</summary>
    public long ActiveAt { get; set; }

    /// <summary>The peer is known to hold this association. Until then it may yet lose a race of handshakes, so no message leaves.</summary>
    public bool IsConfirmed { get; private set; }

    public OutgoingStreams Outgoing { get; }

    public IncomingStreams Incoming { get; }

    public Greetings Greetings { get; }

    public DatagramCarrier Datagrams { get; }

    /// <summary>The socket that carries the data, while the handle is <see cref="WireState.UsingTcp"/>.</summary>
    public SocketCarrier? Socket { get; private set; }

    /// <summary>Set once; the peer acts on it in its next run, so that nothing is torn down under a caller.</summary>
    public Ending? Ending { get; private set; }

    /// <summary>Something here waits for the peer.</summary>
    public bool IsExpecting => _idle.IsAsking || !IsConfirmed;

    public void End(Ending ending)
    {
        Ending ??= ending;
        _peer.Schedule();
    }

    public void OnViolation(PeerViolationException violation) =>
        End(new Ending(Errors.Violation(_peer.Address, violation.Message), CloseReason.Violation));

    public void OnAuthenticPacket(long now)
    {
        if (!IsConfirmed)
        {
            IsConfirmed = true;
            _node.Handshakes.Responder.Forget(Id);
        }

        _peer.Watch.OnHeard(now);
    }

    public void UseSocket(SocketCarrier? socket)
    {
        Socket = socket;
        if (socket is not null)
        {
            Outgoing.OnSocketOpened();
        }
    }

    /// <summary>Handles a frame that means the same on every carrier, and skips an unknown one.</summary>
    public void OnFrame(FrameType type, ref FrameReader frame, Carrier carrier, long now)
    {
        switch (type)
        {
            case FrameType.Data:
                ActiveAt = now;
                _idle.OnData();
                Incoming.OnData(ref frame, carrier);
                break;
            case FrameType.Unreliable:
                ActiveAt = now;
                _peer.Delivery.DeliverUnreliable(frame.Rest);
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
                long reason = frame.ReadNumber();
                bool isOrderly = reason is (long)CloseReason.Idle or (long)CloseReason.Closed;
                End(new Ending(Errors.ClosedByPeer(_peer.Address, reason), IsOrderly: isOrderly)
                {
                    HasFinalStatus = reason is (long)CloseReason.Leaving or (long)CloseReason.Closed,
                });
                break;
        }
    }

    /// <summary>What every acknowledgement says, on either carrier.</summary>
    public void WriteStatus(ref FrameWriter writer)
    {
        Incoming.WriteStatus(ref writer);
        _idle.Write(ref writer);
    }

    /// <summary>Decides what the carriers should say in this turn, and returns when to look again.</summary>
    public long Prepare(long now)
    {
        long deadline = CloseWhenIdle(now);
        Outgoing.IsHeld = IsExpecting || Ending is not null;
        Outgoing.Refresh();
        ActiveAt = _peer.Outbox.IsEmpty || Outgoing.IsHeld ? ActiveAt : now;

        bool creditRose = Incoming.UpdateCredit(Datagrams.Transmission.RoundTrip.Smoothed, now);
        bool flushAsked = _peer.Outbox.TakeFlushRequest();
        ICarrier carrier = Socket ?? (ICarrier)Datagrams;
        if (creditRose)
        {
            carrier.SendCredit();
        }

        if (flushAsked)
        {
            carrier.AskAfterData();
        }

        try
        {
            return Math.Min(deadline, Incoming.CheckReservations(now));
        }
        catch (PeerViolationException violation)
        {
            OnViolation(violation);
            return Time.Never;
        }
    }

    /// <summary>
    /// Asks a silent peer for its status now and then. That recovers lost credit, and tells a slow reader from a dead one.
    /// </summary>
    public long PollWhileSilent(long silentSince, long now)
    {
        long interval = Math.Max(_node.Settings.PollInterval, Datagrams.Transmission.RoundTrip.ProbeTimeout);
        if (now >= Math.Max(silentSince, _polledAt) + interval)
        {
            Poll(now);
        }

        return Math.Max(silentSince, _polledAt) + interval;
    }

    public void Poll(long now)
    {
        _polledAt = now;
        Datagrams.Ask();
        if (Datagrams.IsQuiet(now))
        {
            Socket?.Ask();
        }
    }

    public void Release()
    {
        Incoming.Close();
        Datagrams.Dispose();
        Greetings.Secrets.Erase();
    }

    private long CloseWhenIdle(long now)
    {
        long idleAt = ActiveAt + _node.Settings.IdleTimeout;
        if (!_idle.IsAsked && (now < idleAt || _idle.IsAsking))
        {
            return _idle.IsAsking ? Time.Never : idleAt;
        }

        bool idle = !_peer.IsInUse && !Incoming.IsMidMessage && !Incoming.HasUnread;
        if (_idle.IsAsked && idle)
        {
            End(new Ending(Errors.ClosedByPeer(_peer.Address, (long)CloseReason.Idle), CloseReason.Idle, IsOrderly: true));
        }
        else if (idle)
        {
            _idle.Ask();
            Poll(now);
        }
        else
        {
            if (_idle.IsAsked)
            {
                _idle.Decline();
            }

            ActiveAt = now;
        }

        return idle ? Time.Never : now + _node.Settings.IdleTimeout;
    }
}

/// <summary>What an association asks of whichever carrier has its data.</summary>
internal interface ICarrier
{
    /// <summary>Sends the status now, and sees to it that it arrives.</summary>
    void SendCredit();

    /// <summary>Asks for an immediate acknowledgement, behind the data that can leave.</summary>
    void AskAfterData();
}
