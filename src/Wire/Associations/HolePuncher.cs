using Wire.Datagrams;
using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Associations;

/// <summary>
/// Looks for a direct path while the association has a detour. In each step of a round, the leader sends its
/// candidates, the other side replies with its own, and both challenge them at about the same moment. Either may lead.
/// </summary>
/// <remarks>
/// Some routers take a packet that comes too early for themselves, and then give the host behind them another port. So
/// the first steps' challenges have a hop limit: they open the sender's NATs, and die before they reach the other's.
/// </remarks>
internal sealed class HolePuncher(
    Settings settings, DatagramCarrier carrier, Challenges challenges, IPathCandidates peer, IOwnAddresses own)
{
    /// <summary>The first passes one NAT, and the second two.</summary>
    private const int LimitedSteps = 2;
    private const int Steps = LimitedSteps + 4;

    /// <summary>With a direct path in hand, a round goes only so far in search of a better one.</summary>
    private const int StepsWhenDirect = LimitedSteps + 2;
    private const int TriesPerStep = 3;
    private const int QuickRounds = 5;
    private const int ChallengesPerSecond = 128;
    private const long ShortestStep = 10 * Time.Millisecond;
    private const long ShortestWait = 100 * Time.Millisecond;

    /// <summary>Longer than a router remembers a packet that came too early.</summary>
    private const long LongPause = 35 * Time.Second;

    private TokenBucket _rate = new(ChallengesPerSecond);
    private int _ownVersion = own.Version;

    // As the leader. No round is in progress while the step is Steps.
    private byte _round;
    private int _step = Steps;
    private int _tries;
    private int _roundsInVain;
    private long _sentAt = Time.LongAgo;
    private long _dueAt = Time.Never;

    // As the other side: the leader's last frame, until its challenges are due.
    private CandidatesFrame? _held;
    private long _heldUntil = Time.Never;

    private bool IsRelayed => carrier.Path is { Relay: not null };

    private bool HasDetour => IsRelayed || (_roundsInVain < 2 && carrier.Path is { } path && peer.IsOnlyHinted(path));

    /// <summary>Begins a new series of rounds, once any in progress has ended.</summary>
    public void StartAt(long time)
    {
        _roundsInVain = 0;
        _dueAt = _step == Steps ? Math.Min(_dueAt, Math.Max(time, _sentAt + settings.PollInterval)) : _dueAt;
    }

    public void OnFrame(CandidatesFrame frame, long now)
    {
        peer.OnCandidates(frame.Candidates);
        if (!frame.IsReply)
        {
            Follow(frame, now);
        }
        else if (frame.Round == _round && frame.Step == _step && _tries > 0)
        {
            Challenge(frame, now);
            long pause = _step < LimitedSteps ? ShortestStep : ShortestWait << (_step - LimitedSteps);
            (_step, _tries, _dueAt) = (_step + 1, 0, Math.Max(_sentAt + pause, now + ShortestStep));
            if (_step >= (IsRelayed ? Steps : StepsWhenDirect))
            {
                EndRound(now);
            }
        }
    }

    /// <summary>Returns when to run again.</summary>
    public long Run(long now)
    {
        if (now >= _heldUntil)
        {
            ChallengeHeld(now);
        }

        if (_ownVersion != own.Version)
        {
            _ownVersion = own.Version;
            StartAt(now);
        }

        if (now >= _dueAt)
        {
            Lead(now);
        }

        return Math.Min(_dueAt, _heldUntil);
    }

    private void Lead(long now)
    {
        if (_step == Steps)
        {
            if (!HasDetour)
            {
                _dueAt = Time.Never;
                return;
            }

            (_round, _step) = ((byte)(_round + 1), 0);
        }

        if (_tries++ == TriesPerStep)
        {
            EndRound(now);
            return;
        }

        Send(_round, (byte)_step, isReply: false);
        (_sentAt, _dueAt) = (now, now + Math.Max(carrier.RoundTrip.ProbeTimeout, ShortestWait));
    }

    private void EndRound(long now)
    {
        _roundsInVain = Math.Min(_roundsInVain + 1, QuickRounds);
        (_step, _tries, _dueAt) = (Steps, 0, now + Pause());
    }

    private long Pause() => _roundsInVain < QuickRounds ? settings.SlowProbeInterval : LongPause;

    private void Follow(CandidatesFrame frame, long now)
    {
        // No challenge of this step may leave, on either side, before those of the last one have.
        ChallengeHeld(now);
        Send(frame.Round, frame.Step, isReply: true);

        // The leader challenges when the reply reaches it.
        (_held, _heldUntil) = (frame, now + Math.Min(carrier.RoundTrip.Least / 2, settings.PollInterval));
        if (_step == Steps)
        {
            // The leader's rounds do for both. Rounds of its own would also break the long pauses.
            _roundsInVain = Math.Min(_roundsInVain + (frame.Step == 0 ? 1 : 0), QuickRounds);
            _dueAt = now + (2 * Pause());
        }
    }

    private void Send(byte round, byte step, bool isReply)
    {
        if (carrier.Path is not { } path)
        {
            return;
        }

        if (step == 0)
        {
            path.Relay?.AskWhereSeen();
        }

        var frame = new CandidatesFrame(round, step, isReply, own.CandidatesWith(path.Relay?.SeenAt ?? []));
        carrier.SendAlone(path, FrameType.Candidates, frame.ToBytes());
    }

    private void ChallengeHeld(long now)
    {
        if (_held is { } frame)
        {
            (_held, _heldUntil) = (null, Time.Never);
            Challenge(frame, now);
        }
    }

    private void Challenge(CandidatesFrame frame, long now)
    {
        foreach ((Endpoint endpoint, bool isMapped) in frame.Candidates.DistinctBy(candidate => candidate.Endpoint))
        {
            if (own.MayChallenge(endpoint) && _rate.TryTake(1, now))
            {
                int? hopLimit = isMapped && endpoint.IsIPv4 && frame.Step < LimitedSteps ? frame.Step + 2 : null;
                challenges.Send(NetworkPath.To(endpoint), ChallengeCause.Punch, hopLimit, now);
            }
        }
    }
}
