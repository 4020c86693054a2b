using Wire.Peers;
using Wire.Platform;
using Wire.Protocol;

namespace Wire.Testing.Tests.Randomized;

/// <summary>Checks promise 3. It knows what the scenario really did, and accepts a failure only for a reason that was given.</summary>
internal sealed class History(Simulation simulation, Verdict verdict, Reachability reachability, IReadOnlyList<Member> members)
{
    private readonly Dictionary<(Member Observer, Member Peer), (Timeline Out, Timeline Crawling)> _timelines = [];
    private readonly Dictionary<(Life, Member), TimeSpan> _inTouchAt = [];
    private readonly Dictionary<(Member Observer, Member Peer), TimeSpan> _gaveUpAt = [];

    public TimeSpan Now => simulation.Elapsed;

    /// <summary>Whether the two have no services or streams between them.</summary>
    public static bool IsUnsupported(Life from, Member to) =>
        from.Member != to && (from.Member.Options.IsVersion1 || to.Options.IsVersion1);

    /// <summary>Called after every change to the network or a node.</summary>
    public void Observe()
    {
        foreach (var (observer, peer) in members.SelectMany(observer => members.Select(peer => (observer, peer))))
        {
            var timelines = _timelines.TryGetValue((observer, peer), out var known) ? known : _timelines[(observer, peer)] = (new(), new());
            timelines.Out.Set(!reachability.HasPath(observer, peer), Now);
            timelines.Crawling.Set(reachability.IsCrawling(observer, peer), Now);
        }
    }

    public TimeSpan InTouchAt(Life life, Member peer) => _inTouchAt.GetValueOrDefault((life, peer), life.StartedAt);

    public void Exchanged(Letter letter, Life receiver)
    {
        Advance(letter.From, letter.To);
        Advance(receiver, letter.From.Member);

        void Advance(Life life, Member peer) => _inTouchAt[(life, peer)] = Max(InTouchAt(life, peer), letter.SentAt);
    }

    public void DeclaredDead(Life observer, Member peer)
    {
        var since = InTouchAt(observer, peer);
        if (WasSilent(observer, peer) || MayHaveStalled(observer, peer) || MayHaveMetAnother(observer, peer))
        {
            _gaveUpAt[(observer.Member, peer)] = Now;
        }
        else if (!observer.HasCrashed && !HasStoppedSince(peer, since) && !HasGivenUp(peer, observer.Member, since))
        {
            verdict.Fail("Few reasons", $"{observer} declared {peer} dead, which was running and within reach");
        }
    }

    public void Judge(Letter letter, WireException error)
    {
        verdict.Reach(letter.Service is null ? $"failed with {error.Error}" : $"service failed with {error.Error}");

        // A crashed node goes on only so that the code that holds it can end, and has no network.
        if (!letter.From.HasCrashed && !IsGiven(error, letter))
        {
            verdict.Fail("Few reasons", $"{letter} failed with {error.Error}, for which the scenario gave no cause: {error.Message}");
        }
    }

    public void JudgeConnect(WireException error, Life from, Member to, TimeSpan since)
    {
        verdict.Reach($"connect failed with {error.Error}");
        if (!from.HasCrashed && !HasJustEnded(error, from, to, since))
        {
            verdict.Fail("Few reasons", $"{from} could not connect to {to}, for which the scenario gave no cause: {error.Message}");
        }
    }

    public void JudgeCancelledHandler(Letter letter, Life at)
    {
        bool isGivenUp = letter.Token.IsCancellationRequested || HasTimedOut(letter);
        verdict.Reach("handler cancelled by its caller", isGivenUp && at.IsRunning ? 1 : 0);
        if (at.IsRunning && !(letter.Kind == Kind.Request && (isGivenUp || MayHaveParted(at, letter.From, letter.InTouchAt))))
        {
            verdict.Fail("Few reasons", $"the handler of {letter} was cancelled, for which the scenario gave no cause");
        }
    }

    /// <summary>Whether an association really ended in this way. A stream's user may hear of that long afterwards.</summary>
    public bool HasEnded(WireException error, Life observer, Member peer, TimeSpan since) =>
        HasJustEnded(error, observer, peer, since)
        || (error.Error is WireError.PeerSilent or WireError.PeerNotFound && HasGivenUp(observer.Member, peer, since));

    private static TimeSpan Max(TimeSpan first, TimeSpan second) => first > second ? first : second;

    private static bool HasStoppedSince(Member peer, TimeSpan since) => peer.Lives.Exists(life => !life.IsRunning && life.GoneAt >= since);

    /// <summary>A refusal that is still on its way also fails what was sent after the name was served again.</summary>
    private static bool WasUnserved(Letter letter) =>
        letter.To.UnservedUntil.GetValueOrDefault(letter.Service, TimeSpan.MaxValue) > letter.ServedAt
        || HasStoppedSince(letter.To, letter.ServedAt);

    private bool IsGiven(WireException error, Letter letter) => error.Error switch
    {
        WireError.MessageTooLarge => letter.Size > letter.To.Options.MaxMessageSize,
        WireError.RequestTimedOut => HasTimedOut(letter),
        WireError.Unsupported => letter.Service is not null && IsUnsupported(letter.From, letter.To),
        WireError.NoService => letter is { Service: not null, IsDelivered: false } && WasUnserved(letter),
        WireError.HandlerFailed => letter is { IsDelivered: true, Handling: Handling.Throws or Handling.DoesNotReply },
        WireError.RequestRefused =>
            letter is { IsDelivered: true, Handling: Handling.Refuses or Handling.ThrowsRefusal } && error.Reason == letter.Refusal,
        _ => HasJustEnded(error, letter.From, letter.To, letter.InTouchAt),
    };

    private bool HasJustEnded(WireException error, Life observer, Member peer, TimeSpan since) => error.Error switch
    {
        WireError.PeerSilent => WasSilent(observer, peer),
        WireError.PeerNotFound => peer.IsRoaming && WasSilent(observer, peer),
        WireError.WrongPeer => MayHaveMetAnother(observer, peer),
        WireError.PeerRestarted => HasStoppedSince(peer, since),
        WireError.PeerLeft => peer.Lives.Exists(life => !life.IsRunning && !life.HasCrashed && life.GoneAt >= since),
        WireError.PeerGaveUp => HasGivenUp(peer, observer.Member, since),
        WireError.ProtocolViolation => error.Message.Contains("stalled in") && MayHaveStalled(observer, peer),
        WireError.Stopped => !observer.IsRunning,
        _ => false,
    };

    private bool HasTimedOut(Letter letter) =>
        letter.Kind == Kind.Request && Now - letter.SentAt >= letter.From.Member.Options.RequestTimeout;

    private bool MayHaveParted(Life one, Life other, TimeSpan since) =>
        HasStoppedSince(other.Member, since) || MayHaveGivenUp(one, other.Member, since) || MayHaveGivenUp(other, one.Member, since);

    private bool MayHaveGivenUp(Life observer, Member peer, TimeSpan since) =>
        HasGivenUp(observer.Member, peer, since) || WasSilent(observer, peer) || MayHaveStalled(observer, peer);

    private bool HasGivenUp(Member observer, Member peer, TimeSpan since) =>
        _gaveUpAt.TryGetValue((observer, peer), out var at) && at >= since;

    /// <summary>Half of DeadAfter is allowed for: silence begins with the last packet heard, and probes back off.</summary>
    private bool WasSilent(Life observer, Member peer) =>
        WasLong(_timelines[(observer.Member, peer)].Out, observer, window: observer.Member.Options.DeadAfter);

    /// <summary>A node whose memory is scarce ends a large message that hardly moves, and then the association.</summary>
    private bool MayHaveStalled(Life observer, Member peer) =>
        peer.Options.ReceiveBudget == Cluster.ScarceBudget
        && WasLong(_timelines[(observer.Member, peer)].Crawling, observer, window: observer.Member.Options.DeadAfter * 1.5);

    /// <summary>Homes use the same addresses, and neighbours the same NAT. That matters only where no relay finds the peer.</summary>
    private bool MayHaveMetAnother(Life observer, Member peer) =>
        members.Any(other => other != peer && other.Addresses.Overlaps(peer.Addresses))
        && (WasSilent(observer, peer) || _timelines[(observer.Member, peer)].Out.Between(Now - TimeSpan.FromSeconds(1), Now).Ticks > 0);

    private bool WasLong(Timeline timeline, Life observer, TimeSpan window) =>
        timeline.Between(Now - window - observer.TimePaused - TimeSpan.FromSeconds(1), Now) >= window / 2;
}
