using Wire.Primitives;

namespace Wire.Sockets;

/// <summary>
/// Bounds the relay frames that a socket has taken and no pong has confirmed. The kernel would hold seconds of them,
/// and the socket's own pings would wait behind those until it counts as stalled. The bound follows the pongs' delay.
/// </summary>
internal sealed class RelayWindow(long roundTripGuess)
{
    private const long Smallest = 16 * 1024;
    private const long Largest = 16 * 1024 * 1024;
    private const long TolerableQueue = 100 * Time.Millisecond;

    private long _size = 2 * Smallest;

    // The guess may be from another network, and the first pong may have waited in a queue, so neither is taken alone.
    private long _leastRoundTrip = Math.Max(roundTripGuess, 300 * Time.Millisecond);
    private long _unconfirmed;
    private long _behindPing;
    private long _pingedAt;

    /// <summary>With one ping out at a time, a pong confirms about half of what is unconfirmed.</summary>
    public bool WantsPing => _unconfirmed >= Smallest / 4;

    public bool TryTake(int bytes)
    {
        bool hasRoom = _unconfirmed < _size;
        _unconfirmed += hasRoom ? bytes : 0;
        return hasRoom;
    }

    public void OnPing(long now) => (_behindPing, _pingedAt) = (_unconfirmed, now);

    public void OnPong(long now)
    {
        if (_behindPing == 0)
        {
            return;
        }

        long roundTrip = now - _pingedAt;
        _leastRoundTrip = Math.Min(_leastRoundTrip, roundTrip);
        if (roundTrip > 2 * (_leastRoundTrip + TolerableQueue))
        {
            _size = Math.Max(_size * 3 / 4, Smallest);
        }
        else if (roundTrip < _leastRoundTrip + TolerableQueue && 4 * _unconfirmed > _size)
        {
            _size = Math.Min(_size * 2, Largest);
        }

        (_unconfirmed, _behindPing) = (_unconfirmed - _behindPing, 0);
    }
}
