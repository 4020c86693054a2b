using Wire.Primitives;

namespace Wire.Peers;

/// <summary>
/// Takes a peer's endpoints in turn, for its sockets. Where one last opened gets every other try, and the last.
/// </summary>
internal sealed class SocketRotation
{
    private Endpoint? _workedAt;
    private Endpoint? _last;
    private bool _startsOver;
    private int _next;

    /// <summary>Chooses among the targets, of which there must be at least one.</summary>
    public Endpoint Take(Endpoint[] targets, bool isLastTry)
    {
        Endpoint[] others = Array.FindAll(targets, target => target != _workedAt);
        bool isWorkedDue = isLastTry || _startsOver || _last != _workedAt || others is [];
        _startsOver = false;
        _last = _workedAt is { } worked && isWorkedDue ? worked : others[_next++ % others.Length];
        _next %= Math.Max(1, others.Length);
        return _last.Value;
    }

    /// <summary>The peer has answered a greeting at the last target.</summary>
    public void OnAnswered() => (_workedAt, _last) = (_last, null);

    /// <summary>The peer is back, so the next try is at the likeliest endpoint, whatever failed meanwhile.</summary>
    public void StartOver(bool hasMoved)
    {
        _workedAt = hasMoved ? null : _workedAt;
        (_next, _startsOver) = (0, true);
    }
}
