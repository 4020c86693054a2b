using Wire.Datagrams;
using Wire.Diagnostics;
using Wire.Handshakes;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Associations;

/// <summary>
/// Moves an association's datagrams from path to path. None is used until the peer has echoed a challenge that was
/// sent on it, which covers a changed address, a relay, a punched hole and the return to the direct path alike.
/// </summary>
internal sealed class PathValidator
{
    /// <summary>A working path is left only for one that saves this much, and a third of its round trip.</summary>
    private const long LeastGain = 2 * Time.Millisecond;

    private readonly NodeContext _context;
    private readonly DatagramCarrier _carrier;
    private readonly IPathCandidates _candidates;
    private readonly IOwnAddresses _own;
    private readonly bool _hasTraversal;

    // Each is null until it is needed, which for most associations is never.
    private Challenges? _challenges;
    private HolePuncher? _puncher;
    private AddressReport? _report;

    // The relay in use. If the association began on one, it stays in reserve behind a direct path.
    private IRelay? _relay;
    private long _changedAt;
    private long _searchedAt = Time.LongAgo;
    private long _checkedAt = Time.LongAgo;

    // The least that a challenge has measured on the present path.
    private long _roundTrip = Time.Never;

    // The present path has yet to be reported as proven.
    private bool _isUnreported;

    public PathValidator(
        NodeContext context,
        DatagramCarrier carrier,
        IPathCandidates candidates,
        IOwnAddresses own,
        HandshakeResult handshake,
        long now)
    {
        (_context, _carrier, _candidates, _own) = (context, carrier, candidates, own);
        (IsInitiator, _changedAt) = (handshake.IsInitiator, now);
        _hasTraversal = handshake.Remote.Has(Features.Traversal);
        BeganOnRelay = _hasTraversal && handshake.Path.Relay is not null;
        if (carrier.Path is { } path)
        {
            _isUnreported = candidates.IsOnlyHinted(path);
            Enter(path, now);
        }
    }

    public bool IsInitiator { get; }

    /// <summary>So any direct path that it has now was punched, and there may be a NAT on it.</summary>
    public bool BeganOnRelay { get; }

    /// <summary>
    /// Where the peer sees this node. Empty until it has been asked, and while it is not reached directly.
    /// </summary>
    public Endpoint[] SeenAt => _report is not null && _carrier.Path is { IsDirect: true } ? _report.SeenAt : [];

    private Challenges Challenges => _challenges ??= new Challenges(_context, _carrier);

    private HolePuncher Puncher =>
        _puncher ??= new HolePuncher(_context.Settings, _carrier, Challenges, _candidates, _own);

    /// <summary>Takes effect in the next run.</summary>
    public void AskWhereSeen()
    {
        if (_hasTraversal)
        {
            (_report ??= new AddressReport(_context.Settings, _carrier, Challenges, _candidates, _own)).Ask();
        }
    }

    public void ForgetWhereSeen() => _report?.Forget();

    /// <summary>The highest-numbered packet so far came by this path.</summary>
    /// <param name="path">The path.</param>
    /// <param name="isPeersChoice">The packet was no mere probe, so the peer has moved to this path.</param>
    /// <param name="now">The time.</param>
    public void OnPacket(in NetworkPath path, bool isPeersChoice, long now)
    {
        if (_carrier.Path is { } current && current.IsSameAs(path))
        {
            // Answer from the address that the peer dials.
            if (current.Addresses.Local != path.Addresses.Local)
            {
                var addresses = current.Addresses with { Local = path.Addresses.Local };
                _carrier.AdjustPath(current with { Addresses = addresses });
            }
        }
        else if (IsOtherPortOfPunchedHost(path) && !_carrier.IsQuiet(now))
        {
            // Two NATs that each take a new port for a new destination would chase each other for good. So the present
            // path stays while it works, which only an ack can show.
            if (isPeersChoice && now >= _checkedAt + _context.Settings.PollInterval)
            {
                _checkedAt = now;
                _carrier.RequestAck();
            }
        }
        else if (IsBetter(path, isPeersChoice, now))
        {
            Challenges.SendUnlessPending(path, isPeersChoice ? ChallengeCause.PeersChoice : ChallengeCause.Search, now);
        }
    }

    /// <summary>The peer's challenge has come by this path, with these bytes after its token.</summary>
    public void OnChallenge(ReadOnlySpan<byte> rest, in NetworkPath path, long now)
    {
        if (_carrier.Path?.IsSameAs(path) == true)
        {
            TakeReport(rest, path, now);
        }
        else if (_puncher is not null && path.IsDirect && _carrier.Path is { Relay: not null })
        {
            // It may come from a port that nobody could foretell, and a busy relay's packets may have overtaken it.
            Challenges.SendUnlessPending(path, ChallengeCause.Search, now);
        }
    }

    public void OnResponse(ref FrameReader frame, long now)
    {
        ReadOnlySpan<byte> token = frame.Take(DatagramCarrier.ChallengeSize);
        if (_challenges?.Take(token) is not { } answered)
        {
            return;
        }

        long roundTrip = now - answered.SentAt;
        if (_carrier.Path is { } current && current.IsSameAs(answered.Path))
        {
            // The local address may be what failed, and the challenge left its choice to the host.
            _carrier.AdjustPath(answered.Path);
            _roundTrip = Math.Min(_roundTrip, roundTrip);
        }
        else if (IsBetter(answered.Path, answered.Cause == ChallengeCause.PeersChoice, now)
            || (answered.Cause == ChallengeCause.Punch && IsMuchQuicker(roundTrip)))
        {
            SwitchTo(answered.Path, roundTrip, now);
        }

        TakeReport(frame.Rest, answered.Path, now);
    }

    public void OnCandidates(CandidatesFrame frame, long now) => Puncher.OnFrame(frame, now);

    /// <summary>Looks for a path while the present one is quiet, and for a direct one while it is a detour.</summary>
    /// <param name="isAwaited">Something waits for an answer by UDP.</param>
    /// <param name="relaysAfter">Relays are not tried before this time.</param>
    /// <param name="now">The time.</param>
    public long Run(bool isAwaited, long relaysAfter, long now)
    {
        ReportIfVouchedFor();
        if (_carrier.Path is { Relay: { } relay } path)
        {
            // A relay that is itself relayed is of no use, and the two might keep each other for good.
            Hold(path.IsUsable ? relay : null);
        }

        long dueAt = Math.Min(_report?.Run(now) ?? Time.Never, _puncher?.Run(now) ?? Time.Never);
        return Math.Min(dueAt, Search(isAwaited, relaysAfter, now));
    }

    /// <summary>Lets go of the relay, so that it is no longer in use.</summary>
    public void Release() => Hold(null);

    /// <summary>Lets go of a relay that the path does not use.</summary>
    public void DropReserve()
    {
        if (_carrier.Path is { IsDirect: true })
        {
            Release();
        }
    }

    private long Search(bool isAwaited, long relaysAfter, long now)
    {
        long quietAt = _carrier.QuietAt;
        bool isQuiet = now >= quietAt;
        if (!isQuiet && _carrier.Path is { Relay: null } direct && !_candidates.IsOnlyHinted(direct))
        {
            return quietAt;
        }

        bool isUrgent = isAwaited && (isQuiet || _carrier.Path is null);
        long interval = isUrgent ? _context.Settings.PollInterval : _context.Settings.SlowProbeInterval;
        if (now >= _searchedAt + interval)
        {
            _searchedAt = now;
            bool isPunching = _hasTraversal && !isQuiet && _carrier.Path is { Relay: not null };
            Challenge(_candidates.DirectForChallenge(hasPath: _carrier.Path is not null, isPunching), now);

            // A socket gets a head start, since it needs no third node.
            if (isUrgent && now >= Math.Max(Math.Max(quietAt, _changedAt), relaysAfter) + interval)
            {
                Challenge(_candidates.ThroughRelays(now), now);
            }
        }

        return Math.Min(_searchedAt + interval, isQuiet ? Time.Never : quietAt);
    }

    private void SwitchTo(in NetworkPath path, long roundTrip, long now)
    {
        bool isFirst = _carrier.Path is null && path.IsDirect;
        _carrier.SwitchPath(path, roundTrip);
        (_changedAt, _roundTrip, _isUnreported) = (now, roundTrip, true);
        Enter(path, now);

        // After a move to a hinted path, a better one may still answer.
        if (!_candidates.IsOnlyHinted(path))
        {
            Challenges.ForgetSearches();
        }

        // The peer may see this node elsewhere on the new path.
        _report?.Ask();
        ReportIfVouchedFor();
        if (!isFirst)
        {
            _context.Log.RouteChanged(_candidates.Address, path);
        }
    }

    private void Enter(in NetworkPath path, long now)
    {
        if (path.Relay is not null || !BeganOnRelay)
        {
            Hold(path.Relay);
        }

        if (_hasTraversal && (path.Relay is not null || _candidates.IsOnlyHinted(path)))
        {
            // The responder leads only if the initiator does not.
            Puncher.StartAt(IsInitiator ? now : now + _context.Settings.PollInterval);

            // A search must wait for the punch to tell which endpoints are a NAT's.
            _searchedAt = path.Relay is null ? _searchedAt : now;
        }
    }

    private void Hold(IRelay? relay)
    {
        if (relay != _relay)
        {
            _relay?.Users -= 1;
            _relay = relay;
            _relay?.Users += 1;
        }
    }

    private void TakeReport(ReadOnlySpan<byte> bytes, in NetworkPath path, long now)
    {
        if (path.IsDirect && bytes.Length >= Endpoint.EncodedSize)
        {
            _report?.OnReport(path, Endpoint.Read(bytes), now);
        }
    }

    /// <summary>The application or the peer may name a hinted endpoint at any time after it came into use.</summary>
    private void ReportIfVouchedFor()
    {
        if (_isUnreported && _carrier.Path is { IsDirect: true } current && !_candidates.IsOnlyHinted(current))
        {
            _isUnreported = false;
            _candidates.OnProven(current.Remote);
        }
    }

    /// <summary>Only the initiator compares direct paths, so that the two sides cannot disagree.</summary>
    private bool IsMuchQuicker(long roundTrip) =>
        IsInitiator && (roundTrip * 3 / 2) + LeastGain < Math.Min(_roundTrip, _carrier.RoundTrip.Least);

    private bool IsOtherPortOfPunchedHost(in NetworkPath path) =>
        _puncher is not null
        && path.IsDirect
        && _carrier.Path is { IsDirect: true } current
        && current.Remote.Host == path.Remote.Host;

    private bool IsBetter(in NetworkPath path, bool isPeersChoice, long now)
    {
        if (!path.IsUsable)
        {
            return false;
        }

        if (_carrier.Path is not { } current || _carrier.IsQuiet(now))
        {
            return true;
        }

        long poll = _context.Settings.PollInterval;
        if (!path.IsDirect)
        {
            // Packets that were already on a relay must not pull back a pair that has just found the direct path.
            // And two sides that picked different relays must not follow each other in step, so one holds out longer.
            return isPeersChoice && now >= _changedAt + (poll * (!current.IsDirect && IsInitiator ? 3 : 1));
        }

        bool isOnHint = _candidates.IsOnlyHinted(current);
        if (!current.IsDirect || isOnHint != _candidates.IsOnlyHinted(path))
        {
            return !current.IsDirect || isOnHint;
        }

        // The same holds for two sides that have punched through by different paths.
        bool holdsOut = _puncher is not null
            && IsInitiator
            && now < _changedAt + Math.Max(poll, 3 * _carrier.RoundTrip.Least);
        return isPeersChoice && !holdsOut;
    }

    private void Challenge(IEnumerable<NetworkPath> paths, long now)
    {
        foreach (NetworkPath path in paths)
        {
            path.Relay?.CheckAlive(now);
            Challenges.SendUnlessPending(path, ChallengeCause.Search, now);
        }
    }
}
