using System.Buffers.Binary;
using Wire.Datagrams;
using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Associations;

/// <summary>
/// Moves an association's datagrams from path to path. None is used until the peer has echoed a challenge that was
/// sent on it, which covers a changed address, a relay and the return to the direct path alike.
/// </summary>
internal sealed class PathValidator
{
    // Enough for the challenges of a long round trip, on every path.
    private const int MaxChallenges = 128;

    private readonly NodeContext _context;
    private readonly DatagramCarrier _carrier;
    private readonly IPathCandidates _candidates;
    private readonly bool _isInitiator;
    private List<SentChallenge>? _challenges;
    private long _changedAt;
    private long _searchedAt = Time.LongAgo;

    // The present path has yet to be reported as proven.
    private bool _isUnreported;

    public PathValidator(
        NodeContext context, DatagramCarrier carrier, IPathCandidates candidates, bool isInitiator, long now)
    {
        (_context, _carrier, _candidates) = (context, carrier, candidates);
        (_isInitiator, _changedAt) = (isInitiator, now);
        _isUnreported = carrier.Path is { } path && candidates.IsOnlyHinted(path);
        carrier.Path?.Relay?.PathCount += 1;
    }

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
        else if (IsBetter(path, isPeersChoice, now))
        {
            SendChallenge(path, isPeersChoice, now);
        }
    }

    public void OnResponse(ReadOnlySpan<byte> token, long now)
    {
        long value = BinaryPrimitives.ReadInt64BigEndian(token);
        if (_challenges?.Find(challenge => challenge.Token == value) is not { } answered)
        {
            return;
        }

        _challenges.Remove(answered);
        if (_carrier.Path is { } current && current.IsSameAs(answered.Path))
        {
            // The local address may be what failed, and the challenge left its choice to the host.
            _carrier.AdjustPath(answered.Path);
        }
        else if (IsBetter(answered.Path, answered.IsPeersChoice, now))
        {
            SwitchTo(answered.Path, now - answered.SentAt, now);
        }
    }

    /// <summary>Looks for a path while the present one is quiet, and for a direct one while it is a detour.</summary>
    /// <param name="isAwaited">Something waits for an answer by UDP.</param>
    /// <param name="relaysAfter">Relays are not tried before this time.</param>
    /// <param name="now">The time.</param>
    public long Run(bool isAwaited, long relaysAfter, long now)
    {
        ReportIfVouchedFor();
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
            Challenge(_candidates.DirectForChallenge(hasPath: _carrier.Path is not null), now);

            // A socket gets a head start, since it needs no third node.
            if (isUrgent && now >= Math.Max(Math.Max(quietAt, _changedAt), relaysAfter) + interval)
            {
                Challenge(_candidates.ThroughRelays(now), now);
            }
        }

        return Math.Min(_searchedAt + interval, isQuiet ? Time.Never : quietAt);
    }

    /// <summary>Leaves the present path, so that its relay is no longer in use.</summary>
    public void Release() => _carrier.Path?.Relay?.PathCount -= 1;

    private void SwitchTo(in NetworkPath path, long roundTrip, long now)
    {
        bool isFirst = _carrier.Path is null && path.IsDirect;
        Release();
        path.Relay?.PathCount += 1;
        _carrier.SwitchPath(path, roundTrip);
        (_changedAt, _isUnreported) = (now, true);

        // After a move to a hinted path, a better one may still answer.
        if (!_candidates.IsOnlyHinted(path))
        {
            _challenges = null;
        }

        ReportIfVouchedFor();
        if (!isFirst)
        {
            _context.Log.RouteChanged(_candidates.Address, path);
        }
    }

    /// <summary>The application may name a hinted endpoint at any time after it came into use.</summary>
    private void ReportIfVouchedFor()
    {
        if (_isUnreported && _carrier.Path is { IsDirect: true } current && !_candidates.IsOnlyHinted(current))
        {
            _isUnreported = false;
            _candidates.OnProven(current.Remote);
        }
    }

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

        if (path.IsDirect)
        {
            bool isOnHint = _candidates.IsOnlyHinted(current);
            return current.IsDirect && isOnHint != _candidates.IsOnlyHinted(path)
                ? isOnHint
                : isPeersChoice || !current.IsDirect;
        }

        // Packets that were already on a relay must not pull back a pair that has just found the direct path.
        // And two sides that picked different relays must not follow each other in step, so one holds out longer.
        long hold = _context.Settings.PollInterval * (!current.IsDirect && _isInitiator ? 3 : 1);
        return isPeersChoice && now >= _changedAt + hold;
    }

    private void Challenge(IEnumerable<NetworkPath> paths, long now)
    {
        foreach (NetworkPath path in paths)
        {
            path.Relay?.CheckAlive(now);
            SendChallenge(path, isPeersChoice: false, now);
        }
    }

    private void SendChallenge(in NetworkPath path, bool isPeersChoice, long now)
    {
        _challenges ??= [];
        long resendAfter = Math.Min(_carrier.RoundTrip.ProbeTimeout, _context.Settings.PollInterval);
        foreach (SentChallenge earlier in _challenges)
        {
            bool standsForThis = earlier.Path.IsSameAs(path) && (earlier.IsPeersChoice || !isPeersChoice);
            if (standsForThis && now < earlier.SentAt + resendAfter)
            {
                return;
            }
        }

        if (_challenges.Count == MaxChallenges)
        {
            _challenges.RemoveAt(0);
        }

        Span<byte> token = stackalloc byte[DatagramCarrier.ChallengeSize];
        _context.Platform.FillRandom(token);
        _challenges.Add(new SentChallenge(path, BinaryPrimitives.ReadInt64BigEndian(token), isPeersChoice, now));
        _carrier.SendAlone(path, FrameType.PathChallenge, token);
    }

    private sealed record SentChallenge(NetworkPath Path, long Token, bool IsPeersChoice, long SentAt);
}
