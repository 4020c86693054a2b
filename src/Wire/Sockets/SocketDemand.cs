using Wire.Diagnostics;
using Wire.Peers;
using Wire.Platform;
using Wire.Protocol;

namespace Wire.Sockets;

/// <summary>Decides when a handle asks for a socket, and how long it leaves off after one has failed.</summary>
internal sealed class SocketDemand(LocalNode node, Peer peer)
{
    private const int LongBacklog = 128 * 1024;
    private const long LongFor = 50 * Time.Millisecond;
    private const long FirstPause = 250 * Time.Millisecond;
    private const long LongestPause = 30 * Time.Second;
    private const int FailuresWorthAWarning = 3;

    private long _backlogSince = Time.Never;
    private long _failedAt = Time.LongAgo;
    private long _triedBeforeAt = Time.LongAgo;
    private int _refusalsInARow;
    private bool _isRefusedEverywhere;
    private int _failures;
    private int _jitter;

    /// <summary>Whether the last try to open a socket failed, so that waiting for a slot is no excuse for the peer's silence.</summary>
    public bool IsFailing { get; set; }

    public long TriedAt { get; private set; } = Time.LongAgo;

    /// <summary>When one more try is due whatever came before, or <see cref="Time.Never"/> once it has begun.</summary>
    public long LastTryAt => TriedAt < peer.Watch.LastTryAt ? peer.Watch.LastTryAt : Time.Never;

    /// <summary>When to ask: past, future or <see cref="Time.Never"/>.</summary>
    public long AskAt(long now)
    {
        if (node.Settings.MaxOpenSockets == 0 || peer.Association?.Remote.Has(Features.AcceptsSockets) == false)
        {
            return Time.Never;
        }

        long neededAt = peer.Waiters?.WantsSocket == true ? now : peer.NeedsAnotherPathAt;
        long wantedAt = Time.Never;
        if (peer.Association?.Outgoing is { } outgoing)
        {
            _backlogSince = outgoing.Backlog >= LongBacklog ? Math.Min(_backlogSince, now) : Time.Never;
            wantedAt = outgoing.HasLargeMessage ? now : Math.Min(Time.Never, _backlogSince + LongFor);
        }

        // The jitter keeps full nodes that call each other from doing so in step.
        long pause = Math.Min(FirstPause << Math.Min(_failures, 8), LongestPause);
        long shortPause = _isRefusedEverywhere
            ? Math.Min(pause, node.Settings.KeepAliveInterval)
            : Math.Min(pause / 8, node.Settings.PollInterval);
        shortPause = shortPause * (128 + _jitter) / 384;
        return Math.Min(Math.Max(neededAt, Math.Min(_failedAt + shortPause, LastTryAt)), Math.Max(wantedAt, _failedAt + pause));
    }

    public void OnTried(long now) => (_triedBeforeAt, TriedAt) = (TriedAt, now);

    /// <summary>Counts up to two.</summary>
    public int TriesSince(long time) => (TriedAt >= time ? 1 : 0) + (_triedBeforeAt >= time ? 1 : 0);

    public void OnConnectFailed(bool wasRefused, long now)
    {
        int refusals = wasRefused ? _refusalsInARow + 1 : 0;
        IsFailing = true;
        OnFailed(now);

        // Nothing listens at any of the peer's addresses. When it is back, UDP will say so at less cost to it.
        _isRefusedEverywhere = refusals >= peer.Endpoints.SocketTargetCount;
        _refusalsInARow = _isRefusedEverywhere ? 0 : refusals;
    }

    public void OnWorked() => _failures = 0;

    /// <summary>The peer is there, but has no room.</summary>
    public void OnTurnedAway(long now)
    {
        IsFailing = false;
        Pause(failures: 0, now);
    }

    /// <summary>One side has taken its room back, which does not show that the socket carried anything.</summary>
    public void OnTurnEnded(long now) => Pause(_failures, now);

    public void OnFailed(long now)
    {
        Pause(Math.Min(_failures + 1, 100), now);
        if (_failures == FailuresWorthAWarning && peer.Association?.Datagrams.IsQuiet(now) == false)
        {
            node.Log.TcpBlocked(peer.Address);
        }
    }

    private void Pause(int failures, long now)
    {
        (_failures, _failedAt) = (failures, now);
        (_refusalsInARow, _isRefusedEverywhere) = (0, false);
        _jitter = (int)(node.Platform.NextId() & 0xFF);
    }
}
