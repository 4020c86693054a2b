using Wire.Diagnostics;
using Wire.Platform;

namespace Wire.Peers;

/// <summary>Turns a peer's round trips into its proximity, and into answers to pings.</summary>
internal sealed class Pinger(LocalNode node, Peer peer)
{
    /// <summary>The proximity is the minimum over the last one or two such periods.</summary>
    private const long Period = 15 * Time.Second;

    private long _periodStart = Time.LongAgo;
    private long _minimum = Time.Never;
    private long _previousMinimum = Time.Never;
    private long _proximity = Time.Never;
    private long _announced = Time.Never;
    private long _askedAt = Time.Never;
    private long _answeredAt = Time.LongAgo;
    private long _answer;

    /// <summary>Any thread.</summary>
    public TimeSpan? Proximity => Volatile.Read(ref _proximity) is < Time.Never and long value ? Time.ToSpan(value) : null;

    public void OnRoundTrip(long sentAt, long roundTrip)
    {
        long now = sentAt + roundTrip;
        WireMetrics.RecordRoundTrip(roundTrip);
        if (now >= _periodStart + Period)
        {
            (_previousMinimum, _minimum, _periodStart) = (now < _periodStart + (2 * Period) ? _minimum : Time.Never, Time.Never, now);
        }

        _minimum = Math.Min(_minimum, roundTrip);
        Volatile.Write(ref _proximity, Math.Min(_minimum, _previousMinimum));
        if (Math.Abs(_proximity - _announced) > Math.Max(_announced / 4, Time.Millisecond))
        {
            _announced = _proximity;
            node.Events.OnProximityChanged(peer.Handle, Time.ToSpan(_proximity));
        }

        if (sentAt >= _askedAt)
        {
            (_askedAt, _answeredAt, _answer) = (Time.Never, now, roundTrip);
            peer.Waiters!.Pings.SucceedAll(Time.ToSpan(roundTrip));
        }
    }

    /// <summary>The last answer says nothing of a peer that has died or started over.</summary>
    public void Forget() => (_askedAt, _answeredAt) = (Time.Never, Time.LongAgo);

    /// <summary>Serves the pings that wait, and returns when they time out.</summary>
    public long Run(PeerWaiters waiters, long now)
    {
        if (waiters.Pings.IsEmpty)
        {
            _askedAt = Time.Never;
        }
        else if (now < _answeredAt + node.Settings.PingThrottle)
        {
            waiters.Pings.SucceedAll(Time.ToSpan(_answer));
        }
        else if (_askedAt == Time.Never)
        {
            _askedAt = peer.Association is null ? Time.Never : now;
            peer.Association?.Datagrams.Ping();
        }
        else if (now >= _askedAt + node.Settings.DeadAfter)
        {
            _askedAt = Time.Never;
            waiters.Pings.FailAll(Errors.PingUnanswered(peer.Address));
        }
        else
        {
            peer.Association?.Datagrams.Ask();
        }

        return Math.Min(Time.Never, _askedAt + node.Settings.DeadAfter);
    }
}
