using Wire.Primitives;

namespace Wire.Datagrams;

/// <summary>CUBIC (RFC 9438), in bytes, with a pacer that spreads each window over the round trip.</summary>
internal sealed class Cubic : ICongestionController
{
    private const double Beta = 0.7;
    private const double C = 0.4;
    private const double RenoAlpha = 3 * (1 - Beta) / (1 + Beta);
    private const int InitialPackets = 10;
    private const int MinPackets = 4;
    private const double MaxWindow = 32 * 1024 * 1024;

    /// <summary>Timers are no finer than this, so the pacer lets this much time's worth leave at once.</summary>
    private const long BurstTime = 2 * Time.Millisecond;

    private double _window = InitialPackets * PathMtu.Initial;
    private double _threshold = double.MaxValue;
    private double _windowAtLoss;
    private double _renoWindow;
    private double _secondsToPlateau;
    private long _grownFor;
    private long _grownAt;
    private long _recoveryEnd = -1;
    private double _pacedUntil = Time.LongAgo;

    public long Window => (long)_window;

    public long NextSendAt => (long)_pacedUntil;

    public void OnSent(int size, int mtu, long roundTrip, long now)
    {
        double timePerByte = roundTrip / (_window * (_window < _threshold ? 2 : 1.25));
        double burst = Math.Max(BurstTime, InitialPackets * mtu * timePerByte);
        _pacedUntil = Math.Max(_pacedUntil, now - burst) + (size * timePerByte);
    }

    public void OnAcknowledged(long bytes, long newestPacket, int mtu, long roundTrip, long now)
    {
        if (newestPacket < _recoveryEnd)
        {
            return;
        }

        if (_window < _threshold)
        {
            _window = Math.Min(_window + bytes, MaxWindow);
            return;
        }

        // Idle time does not advance the cubic function.
        _grownFor += Math.Min(now - _grownAt, (2 * roundTrip) + Time.Millisecond);
        _grownAt = now;
        double t = ((double)(_grownFor + roundTrip) / Time.Second) - _secondsToPlateau;
        double target = Math.Clamp((C * t * t * t * mtu) + _windowAtLoss, _window, 1.5 * _window);
        double share = Math.Min(1, bytes / _window);
        _renoWindow += (_renoWindow < _windowAtLoss ? RenoAlpha : 1) * mtu * share;
        _window = Math.Min(Math.Max(_window + ((target - _window) * share), _renoWindow), MaxWindow);
    }

    /// <summary>Shrinks once for all the packets that were in flight together.</summary>
    public void OnLost(long packet, long nextPacket, int mtu, long now)
    {
        if (packet < _recoveryEnd)
        {
            return;
        }

        // A flow that lost before its last peak yields a little more, so that newcomers catch up.
        _windowAtLoss = _window < _windowAtLoss ? _window * (1 + Beta) / 2 : _window;
        _window = _threshold = _renoWindow = Math.Max(_window * Beta, MinPackets * mtu);
        _secondsToPlateau = Math.Cbrt(Math.Max(0, _windowAtLoss - _window) / mtu / C);
        _recoveryEnd = nextPacket;
        _grownFor = 0;
        _grownAt = now;
    }

    public void OnPersistentCongestion(int mtu) => _window = MinPackets * mtu;
}
