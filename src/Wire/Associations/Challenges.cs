using System.Buffers.Binary;
using Wire.Datagrams;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Associations;

internal enum ChallengeCause
{
    /// <summary>This node looks for a path, or asks where it is seen.</summary>
    Search,

    /// <summary>The peer has moved to the path.</summary>
    PeersChoice,
    Punch,
}

internal sealed record SentChallenge(NetworkPath Path, long Token, ChallengeCause Cause, long SentAt);

/// <summary>Sends an association's challenges, and remembers those that are unanswered.</summary>
internal sealed class Challenges(NodeContext context, DatagramCarrier carrier)
{
    // Enough for the challenges of a long round trip, on every path.
    private const int MaxUnanswered = 128;

    private readonly List<SentChallenge> _unanswered = [];

    /// <summary>Sends nothing if a recent challenge may still bring the same answer.</summary>
    public void SendUnlessPending(in NetworkPath path, ChallengeCause cause, long now)
    {
        long resendAfter = Math.Min(carrier.RoundTrip.ProbeTimeout, context.Settings.PollInterval);
        foreach (SentChallenge earlier in _unanswered)
        {
            bool standsForThis = earlier.Cause == cause || earlier.Cause == ChallengeCause.PeersChoice;
            if (standsForThis && earlier.Path.IsSameAs(path) && now < earlier.SentAt + resendAfter)
            {
                return;
            }
        }

        Send(path, cause, hopLimit: null, now);
    }

    public void Send(in NetworkPath path, ChallengeCause cause, int? hopLimit, long now)
    {
        while (_unanswered is [{ } oldest, ..]
            && (_unanswered.Count == MaxUnanswered || now > oldest.SentAt + context.Settings.DeadAfter))
        {
            _unanswered.RemoveAt(0);
        }

        Span<byte> token = stackalloc byte[DatagramCarrier.ChallengeSize];
        context.Platform.FillRandom(token);
        _unanswered.Add(new SentChallenge(path, BinaryPrimitives.ReadInt64BigEndian(token), cause, now));
        carrier.SendPathProbe(path, FrameType.PathChallenge, token, hopLimit);
    }

    /// <summary>The challenge that this token answers, once.</summary>
    public SentChallenge? Take(ReadOnlySpan<byte> token)
    {
        long value = BinaryPrimitives.ReadInt64BigEndian(token);
        SentChallenge? answered = _unanswered.Find(challenge => challenge.Token == value);
        return answered is not null && _unanswered.Remove(answered) ? answered : null;
    }

    /// <summary>A path has been chosen, so only a punch may still find a better one.</summary>
    public void ForgetSearches() => _unanswered.RemoveAll(static sent => sent.Cause != ChallengeCause.Punch);
}
