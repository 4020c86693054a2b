using Wire.Associations;
using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Selector;

namespace Wire.Peers;

/// <summary>Turns a peer's round trips into its proximity, and into answers to pings.</summary>
internal sealed class Pinger(Settings settings, IPeerListener listener)
{
    /// <summary>The proximity is the minimum over the last one or two such periods.</summary>
    private const long Period = 15 * Time.Second;

    private WaiterList<TimeSpan>? _pings;
    private long _periodStart = Time.LongAgo;
    private long _minimum = Time.Never;
    private long _previousMinimum = Time.Never;
    private long _proximity = Time.Never;
    private long _announced = Time.Never;
    private long _pingedAt = Time.Never;
    private long _answeredAt = Time.LongAgo;
    private long _answer;

    /// <summary>Any thread.</summary>
    public TimeSpan? Proximity =>
        Volatile.Read(ref _proximity) is < Time.Never and long value ? Time.ToSpan(value) : null;

    public void OnRoundTrip(long sentAt, long roundTrip)
    {
        long now = sentAt + roundTrip;
        Histograms.RecordRoundTrip(roundTrip);
        UpdateProximity(roundTrip, now);
        if (sentAt >= _pingedAt)
        {
            _pingedAt = Time.Never;
            (_answer, _answeredAt) = (roundTrip, now);
            _pings!.SucceedAll(Time.ToSpan(roundTrip));
        }
    }

    /// <summary>The last answer says nothing of a peer that has died or started over.</summary>
    public void Forget() => (_pingedAt, _answeredAt) = (Time.Never, Time.LongAgo);

    /// <summary>Serves the pings that wait, and returns when they time out.</summary>
    public long Run(WaiterList<TimeSpan> pings, Association? association, long now)
    {
        _pings = pings;
        if (pings.IsEmpty)
        {
            _pingedAt = Time.Never;
        }
        else if (now < _answeredAt + settings.PingThrottle)
        {
            pings.SucceedAll(Time.ToSpan(_answer));
        }
        else if (association is not null)
        {
            Ping(pings, association, now);
        }

        return Math.Min(Time.Never, _pingedAt + settings.DeadAfter);
    }

    private void Ping(WaiterList<TimeSpan> pings, Association association, long now)
    {
        if (_pingedAt == Time.Never)
        {
            _pingedAt = now;
            association.Datagrams.Ping();
        }
        else if (now >= _pingedAt + settings.DeadAfter)
        {
            _pingedAt = Time.Never;
            pings.FailAll(Errors.PingUnanswered(association.Owner.Address));
        }
        else
        {
            association.Datagrams.RequestAck();
        }
    }

    private void UpdateProximity(long roundTrip, long now)
    {
        if (now >= _periodStart + Period)
        {
            _previousMinimum = now < _periodStart + (2 * Period) ? _minimum : Time.Never;
            (_minimum, _periodStart) = (Time.Never, now);
        }

        _minimum = Math.Min(_minimum, roundTrip);
        Volatile.Write(ref _proximity, Math.Min(_minimum, _previousMinimum));
        if (Math.Abs(_proximity - _announced) > Math.Max(_announced / 4, Time.Millisecond))
        {
            _announced = _proximity;
            listener.OnProximityChanged(Time.ToSpan(_proximity));
        }
    }
}
