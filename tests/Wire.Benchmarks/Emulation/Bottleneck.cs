namespace Wire.Benchmarks.Emulation;

/// <summary>One direction of a link: a policer, a drop-tail queue, then loss and delay on the line. Times are in seconds.</summary>
internal sealed class Bottleneck(LinkProfile profile)
{
    private readonly double _bytesPerSecond = profile.Megabits * 1e6 / 8;
    private readonly double _tokensPerSecond = profile.PolicerMegabits * 1e6 / 8;
    private readonly Random _random = new();
    private double _tokens = profile.BurstKilobytes * 1e3;
    private double _refilledAt;
    private double _busyUntil;

    public long Offered { get; private set; }

    public long Policed { get; private set; }

    public long Overflowed { get; private set; }

    public long Lost { get; private set; }

    /// <summary>The sum of the times that packets spent in the queue.</summary>
    public double Waited { get; private set; }

    /// <summary>When a packet that is sent now reaches the other end, or null if it never does.</summary>
    public double? Carry(int size, double now)
    {
        Offered++;
        if (_tokensPerSecond > 0 && !TakeTokens(size, now))
        {
            Policed++;
            return null;
        }

        double wait = Math.Max(0, _busyUntil - now);
        if (wait > profile.QueueMs / 1e3)
        {
            Overflowed++;
            return null;
        }

        // A packet that is lost on the line has used the line.
        Waited += wait;
        _busyUntil = now + wait + (size / _bytesPerSecond);
        if (_random.NextDouble() * 100 < profile.LossPercent)
        {
            Lost++;
            return null;
        }

        return _busyUntil + (((profile.RoundTripMs / 2) + (profile.JitterMs * _random.NextDouble())) / 1e3);
    }

    private bool TakeTokens(int size, double now)
    {
        _tokens = Math.Min(profile.BurstKilobytes * 1e3, _tokens + ((now - _refilledAt) * _tokensPerSecond));
        _refilledAt = now;
        if (_tokens < size)
        {
            return false;
        }

        _tokens -= size;
        return true;
    }
}
