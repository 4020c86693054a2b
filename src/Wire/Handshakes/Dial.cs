using Wire.Diagnostics;
using Wire.Platform;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Security;
using Wire.Selector;

namespace Wire.Handshakes;

internal enum DialPurpose
{
    /// <summary>This node needs the peer. The dial repeats until it is answered or the peer is given up.</summary>
    Own,

    /// <summary>One short look at whether a dead peer is back. An answer makes it <see cref="Own"/>.</summary>
    Probe,

    /// <summary>
    /// To use the peer as a relay, as another's ticket asks. It repeats for a limited time, and goes through no relay.
    /// So it may miss a peer that is alive, and its failure is no verdict on that peer.
    /// </summary>
    Relay,

    /// <summary>For another node, as its relay. Each request triggers one first flight, never repeated.</summary>
    Introduction,
}

/// <summary>
/// The initiator's side of a handshake. The same first flight goes out by every path that its owner chooses, and the
/// first answer that the owner accepts wins.
/// </summary>
/// <param name="context">This node's.</param>
/// <param name="manager">Gives it its share of the ECDH budget, and carries its packets.</param>
/// <param name="owner">Chooses the paths, and takes the result.</param>
/// <param name="task">Calls <see cref="Run"/>, and is woken when there is something to send.</param>
/// <param name="purpose">Why it is made.</param>
/// <param name="createdAt">The time.</param>
internal sealed class Dial(
    NodeContext context, HandshakeManager manager, IDialOwner owner, LoopTask task, DialPurpose purpose, long createdAt)
    : IDisposable
{
    private const long FirstResendAfter = 100 * Time.Millisecond;
    private const int SendsPerProbe = 2;

    /// <summary>A flight that was damaged in transit is rejected too. A real mismatch rejects every one.</summary>
    private const int RejectsWorthBelieving = 4;

    /// <summary>
    /// Enough to outlast a dial of the peer's that is stuck. More would let it hold messages for ever.
    /// </summary>
    private const int CrossingsThatShowLife = 3;

    private DialAttempt? _attempt;
    private long _resendAt = Time.Never;
    private int _sends;
    private int _rejects;
    private bool _wasAnswered;
    private bool _isPeerBusy;
    private int _crossings;

    // To the peer's last question. It goes with every later third flight.
    private EarlyAnswer _earlyAnswer;

    // A relay that brought an answer and no verdict. The next attempt gives the other paths a head start.
    private IRelay? _failedRelay;

    // The bytes that an introduction may still send to an endpoint that only the relay's client has named.
    private long _allowance;

    public DialPurpose Purpose { get; private set; } = purpose;

    /// <summary>When its first flight first left, or until then when it was made.</summary>
    public long StartedAt { get; private set; } = createdAt;

    /// <summary>Its place in the queue for the ECDH budget.</summary>
    public LinkedListNode<Dial>? Place { get; set; }

    /// <summary>The second flight of a discovery, which the first attempt answers in place of dialling.</summary>
    public FoundNode? Discovered { get; set; }

    public bool IsWaitingToBegin => _attempt is null;

    /// <summary>When UDP counts as giving no answer.</summary>
    public long QuietAt => _attempt is null or { Answer.Path.IsDirect: true }
        ? Time.Never
        : StartedAt + context.Settings.PollInterval;

    /// <summary>The peer may have accepted this dial already.</summary>
    public bool HasSentThirdFlight => _attempt is { Answer.MayBeAccepted: true };

    /// <summary>A relay has seen the first flight, and could answer it in any endpoint's name.</summary>
    public bool WentByRelay => _attempt is { Paths.WentByRelay: true };

    /// <summary>Its first flight is out and unanswered, and has gone through no relay.</summary>
    public bool HasYetToTryRelays => _attempt is { Answer: null, Paths.WentByRelay: false } && _failedRelay is null;

    /// <summary>Makes the first flight, or the third after a discovery. Either needs the ECDH budget.</summary>
    public void Begin(long now)
    {
        FoundNode? found = Discovered;
        Discovered = null;
        try
        {
            _attempt = found is null
                ? new DialAttempt(context.Platform, manager.Identity, now)
                : new DialAttempt(found.Attempt, manager.Identity);
            manager.AddDial(_attempt.Id, this);
            (_resendAt, _sends) = (now, 0);
            StartedAt = _wasAnswered ? StartedAt : _attempt.StartedAt;
            task.Schedule();
            if (found is not null)
            {
                OnNodeFound(_attempt, found, now);
            }
        }
        catch (Exception exception)
        {
            // Otherwise the owner would wait for this dial for ever.
            task.OnFault(exception);
        }
    }

    public void SendFirstFlight(in NetworkPath path)
    {
        if (_attempt is { Answer: null } attempt && TrySend(path, attempt.FirstFlight))
        {
            attempt.Paths.Add(path);
        }
    }

    /// <summary>Also polls each relay among the paths, so that a dead one is noticed.</summary>
    public void SendFirstFlights(IEnumerable<NetworkPath> paths, long now)
    {
        bool isFailedRelayDue = now >= _attempt?.StartedAt + (2 * context.Settings.PollInterval);
        foreach (NetworkPath path in paths)
        {
            if (path.Relay is null || path.Relay != _failedRelay || isFailedRelayDue)
            {
                path.Relay?.CheckAlive(now);
                SendFirstFlight(path);
            }
        }
    }

    /// <summary>
    /// A relay's client has sent this many bytes for the peer. An introduction may send three times that.
    /// </summary>
    public void OnClientPacket(int size) => _allowance += 3 * size;

    /// <summary>Repeats the latest flight when it is due, and returns when that is next.</summary>
    public long Run(long now)
    {
        if (_attempt is not { } attempt)
        {
            return Time.Never;
        }

        long restartAt = attempt.Answer is { } answer && Purpose is DialPurpose.Own or DialPurpose.Relay
            ? answer.ReceivedAt + context.Settings.HandshakeRestartAfter(answer.ReceivedAt - attempt.StartedAt)
            : Time.Never;
        if (now >= restartAt)
        {
            // The responder may have dropped its half, or the path may have gone.
            _failedRelay = attempt.Answer!.Path.Relay;
            StartAfresh();
            return Time.Never;
        }

        if (now >= _resendAt)
        {
            _sends++;
            SendLatestFlight(attempt, now);
            ScheduleResend(now);
        }

        return Math.Min(_resendAt, restartAt);
    }

    /// <summary>Returns whether the packet needed an ECDH operation.</summary>
    public bool OnPacket(Span<byte> packet, in NetworkPath path, long now)
    {
        DialAttempt attempt = _attempt!;
        Span<byte> body = packet[Packet.PrefixSize..];
        NetworkPath? dialled = attempt.Paths.Match(path);
        switch (Packet.TypeOf(packet), attempt.Answer)
        {
            case (PacketType.SecondFlight, null) when dialled is not null:
                _allowance += packet.Length;
                OnSecondFlight(attempt, body, dialled.Value, now);
                return true;
            case (PacketType.Verdict, { MayBeAccepted: true } answer)
                when Verdict.TryOpen(packet, answer.Secrets, out Verdict verdict):
                OnVerdict(attempt, answer, verdict, now);
                break;
            case (PacketType.Cookie, null) when dialled is { IsDirect: true } && body.Length == CookieJar.Size:
                OnCookie(attempt, body, dialled.Value, now);
                break;
            case (PacketType.Reject, null) when body.Length >= 2 && ++_rejects >= RejectsWorthBelieving:
                owner.OnRejected((RejectReason)body[0], body[1]);
                break;
        }

        return false;
    }

    public void Dispose()
    {
        Place?.List?.Remove(Place);
        if (_attempt is { } attempt)
        {
            manager.RemoveDial(attempt.Id);
            attempt.Dispose();
            _attempt = null;
        }
    }

    private void StartAfresh()
    {
        Dispose();
        manager.BeginSoon(this);
    }

    private void ScheduleResend(long now)
    {
        long longest = context.Settings.PollInterval;
        if (Purpose == DialPurpose.Probe)
        {
            _resendAt = _sends < SendsPerProbe ? now + longest : Time.Never;
        }
        else if (_isPeerBusy)
        {
            // A peer that demands cookies has a queue, which quick repeats would only lengthen.
            _resendAt = now + context.Platform.Between(longest, 2 * longest);
        }
        else
        {
            _resendAt = now + Math.Min(FirstResendAfter << Math.Min(_sends / 2, 16), longest);
        }
    }

    private bool TrySend(in NetworkPath path, byte[] flight)
    {
        if (Purpose == DialPurpose.Introduction && !owner.IsTrusted(path.Remote))
        {
            if (_allowance < flight.Length)
            {
                return false;
            }

            _allowance -= flight.Length;
        }

        manager.Sender.Send(path, flight);
        return true;
    }

    private void SendLatestFlight(DialAttempt attempt, long now)
    {
        if (attempt.Answer is not { } answer)
        {
            SendFirstFlights(owner.ChoosePaths(now), now);
        }
        else if (answer.MayBeAccepted)
        {
            TrySend(answer.Path, answer.ThirdFlight);
        }
    }

    private void OnAnswered(in NetworkPath path, long now)
    {
        if (Purpose == DialPurpose.Probe)
        {
            Purpose = DialPurpose.Own;
        }

        owner.OnAnswered(path, now);
        task.Schedule();
    }

    private void OnCookie(DialAttempt attempt, ReadOnlySpan<byte> cookie, in NetworkPath path, long now)
    {
        // The count keeps two nodes from playing ping-pong with cookies.
        if (attempt.CookiesTaken >= _sends + 2)
        {
            return;
        }

        attempt.CookiesTaken++;
        _allowance += Packet.PrefixSize + cookie.Length;
        cookie.CopyTo(FirstFlight.CookieOf(attempt.FirstFlight));
        SendFirstFlight(path);
        _isPeerBusy = true;
        OnAnswered(path, now);
        ScheduleResend(now);
    }

    private void OnSecondFlight(DialAttempt attempt, ReadOnlySpan<byte> message, in NetworkPath path, long now)
    {
        Span<byte> buffer = stackalloc byte[Packet.MaxHandshakeSize];
        if (attempt.Noise.TryRead(message, buffer, out int length) is not { } noise
            || !manager.Identity.TryReadRemote(buffer[..length], out NodeInfo remote)
            || remote.AssociationId == 0
            || manager.Host.IsAssociationIdInUse(remote.AssociationId))
        {
            context.Drops.Count(DropReason.NotAuthentic, path, now);
            return;
        }

        var address = new NodeAddress(manager.Identity.Identify(noise, remote), path.Remote);
        OnNodeFound(attempt, new FoundNode(address, remote, path, noise, attempt, now), now);
    }

    private void OnNodeFound(DialAttempt attempt, FoundNode found, long now)
    {
        if (!owner.OnNodeFound(found, now))
        {
            return;
        }

        NodeInfo remote = found.Remote;
        bool takesEarlyData = remote.Has(Features.EarlyData);
        NodeInfo self = manager.Identity.Describe(attempt.Generation, owner.HeldAssociationId);
        attempt.NamesAssociation = owner.HeldEpoch == remote.Epoch;
        EarlyNote note = takesEarlyData ? new EarlyNote(owner.Question, _earlyAnswer) : default;
        Span<byte> buffer = stackalloc byte[Packet.MaxHandshakeSize];
        int length = found.Noise.Write([.. self.ToBytes(), .. note.ToBytes()], buffer);
        byte[] thirdFlight = Packet.Create(PacketType.ThirdFlight, remote.AssociationId, buffer[..length]);
        attempt.Answer = new DialAnswer(found.Path, remote, found.Noise.Finish(), thirdFlight, now);
        (_resendAt, _sends) = (now, 0);
        OnAnswered(found.Path, now);
        if (!_wasAnswered)
        {
            _wasAnswered = true;
            owner.OnSignOfLife(remote.Epoch, now);
        }

        // After a crossing neither side sends early, so that the next race has a winner.
        bool isProvenDirect = found.Path.IsDirect && attempt.Paths.WentByOnePath;
        if (takesEarlyData && isProvenDirect && Purpose == DialPurpose.Own && _crossings == 0)
        {
            // Once the first flight has been repeated, there is no telling which copy was answered.
            long roundTrip = Math.Min(found.ReceivedAt - attempt.StartedAt, FirstResendAfter);
            attempt.HasGivenSecrets = owner.TryBeginEarly(ResultOf(attempt, attempt.Answer, roundTrip), now);
        }
    }

    private void OnVerdict(DialAttempt attempt, DialAnswer answer, Verdict verdict, long now)
    {
        if (verdict.Outcome == Outcome.StillAssociated && !attempt.NamesAssociation)
        {
            // It cannot be true. If it ended the dial, the next would begin at once, and so on for ever.
            return;
        }

        bool takesEarlyData = answer.Remote.Has(Features.EarlyData);
        HandshakeResult handshake = ResultOf(attempt, answer, roundTrip: now - answer.ReceivedAt) with
        {
            Remote = answer.Remote with { Generation = verdict.Generation },
            Note = takesEarlyData ? verdict.Note : default,
        };

        if (takesEarlyData && verdict.Outcome == Outcome.Crossed)
        {
            OnCrossed(handshake, now);
            return;
        }

        attempt.HasGivenSecrets = true;
        if (!owner.OnVerdict(verdict.Outcome, handshake, now))
        {
            answer.Secrets.Erase();
        }
    }

    /// <summary>With no question, the peer's own dial has won. With one, the peer waits for the answer.</summary>
    private void OnCrossed(HandshakeResult handshake, long now)
    {
        owner.OnCrossed(handshake);
        handshake.Secrets.Erase();
        if (handshake.Note.Question is { AssociationId: not 0 } question)
        {
            // Only the first answer is hurried, so that a peer which keeps asking cannot make the dial spin.
            bool isFirstQuestion = _earlyAnswer == default;
            _earlyAnswer = manager.Responder.Answer(question);
            if (isFirstQuestion)
            {
                StartAfresh();
            }
        }

        if (++_crossings <= CrossingsThatShowLife)
        {
            owner.OnSignOfLife(handshake.Remote.Epoch, now);
        }

        task.Schedule();
    }

    // A peer that got the first flight by one path could forge an answer from another, and seal a verdict blind.
    private HandshakeResult ResultOf(DialAttempt attempt, DialAnswer answer, long roundTrip) => new(
        answer.Remote.AssociationId,
        answer.Secrets,
        answer.Remote,
        answer.Path,
        IsPathProven: !answer.Path.IsDirect || attempt.Paths.WentByOnePath,
        IsInitiator: true,
        StartedAt,
        roundTrip);
}
