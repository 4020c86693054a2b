using Wire.Associations;
using Wire.Diagnostics;
using Wire.Platform;
using Wire.Protocol;

namespace Wire.Peers;

/// <summary>Watches one peer: asks it when it is silent, keeps its <see cref="Liveness"/>, and gives it up.</summary>
internal sealed class PeerWatch(LocalNode node, Peer peer)
{
    private readonly LivenessMonitor _silence = new(node.Settings.DeadAfter);
    private long _graceGivenTo;
    private bool _warnedOfUdp;

    public Liveness Liveness { get; private set; }

    /// <summary>An unproven cause, to report instead of plain silence.</summary>
    public WireException? Suspicion { get; set; }

    public long HeardAt => _silence.HeardAt;

    /// <summary>An answer was asked for, and nothing has been heard since.</summary>
    public bool IsAsked => _silence.IsAsked;

    /// <inheritdoc cref="LivenessMonitor.SilentSince"/>
    public long SilentSince => _silence.SilentSince;

    public bool IsCounting => SilentSince < Time.Never;

    /// <summary>When the last socket that could still end the silence in time must be tried, or <see cref="Time.Never"/>.</summary>
    public long LastTryAt => IsCounting
        ? SilentSince + node.Settings.DeadAfter - (peer.Association?.Datagrams.QuietAfter ?? node.Settings.PollInterval)
        : Time.Never;

    public void OnHeard(long now)
    {
        _silence.OnHeard(now);
        Suspicion = null;
        Set(Liveness.Alive);
        peer.Schedule();
    }

    /// <summary>A second flight ends the silence, though the peer is not alive to the application before its verdict.</summary>
    public void OnDialAnswered(long epoch, long now)
    {
        if (peer.Association is not { } held)
        {
            _silence.OnHeard(now);
        }
        else if (epoch != held.Remote.Epoch && _graceGivenTo != held.Id)
        {
            // It says nothing of the association that is held, but the restarted peer's verdict needs time to come.
            _graceGivenTo = held.Id;
            _silence.Restart();
        }
    }

    /// <summary>Asks whether the peer is still there.</summary>
    public void Check(long now)
    {
        if (peer.Association is { } association && !IsAsked)
        {
            _silence.OnAsked();
            association.Poll(now);
            peer.Schedule();
        }
    }

    /// <summary>Something that no queue remembers is going to the peer. Unless it is asked now and then, its death would go unnoticed.</summary>
    public void CheckIfStale(long now)
    {
        if (now >= HeardAt + node.Settings.KeepAliveInterval)
        {
            Check(now);
        }
    }

    public void Reset()
    {
        Suspicion = null;
        _silence.Reset();
    }

    public void Set(Liveness liveness, WireException? cause = null)
    {
        if (liveness != Liveness && peer.Discovery is null)
        {
            (Liveness previous, Liveness) = (Liveness, liveness);
            node.Events.OnLivenessChanged(peer.Handle, previous, liveness, cause);
        }
    }

    public long Run(long now)
    {
        // A peer that owes a reply or the rest of a message, or that relays for this node, is watched like one that is kept alive.
        Association? association = peer.Association;
        bool watched = association is not null
            && (peer.KeepAlive || peer.HasRequests || peer.RoutesThrough > 0 || association.Incoming.IsMidMessage);
        if (watched || peer.Outbox.HasUnreliable)
        {
            CheckIfStale(now);
        }

        bool excused = (peer.Socket is { IsWaitingForSlot: true } && !peer.Demand.IsFailing)
            || (association is null && peer.Dial is { IsWaitingToBegin: true });
        (Liveness? verdict, long deadline) = _silence.Judge(peer.IsExpecting, excused, now);
        if (verdict == Liveness.Dead)
        {
            peer.End(new Ending(Suspicion ?? Errors.Silent(peer.Address, node.Settings.DeadAfter), CloseReason.GaveUp), now);
            return now;
        }

        if (verdict == Liveness.Suspected && Liveness != Liveness.Dead)
        {
            // From here on the question stays open until it is answered, even if the caller who raised it has gone.
            Set(Liveness.Suspected);
            _silence.OnAsked();
        }

        if (association is null)
        {
            return deadline;
        }

        WarnIfUdpIsBlocked(association);
        deadline = Math.Min(deadline, watched && !IsAsked ? HeardAt + node.Settings.KeepAliveInterval : Time.Never);
        return Math.Min(deadline, IsCounting ? association.PollWhileSilent(_silence.SilentSince, now) : Time.Never);
    }

    private void WarnIfUdpIsBlocked(Association association)
    {
        if (!_warnedOfUdp && association.Socket is { } socket && HeardAt >= Math.Max(socket.OpenedAt, association.Datagrams.QuietAt) + node.Settings.PollInterval)
        {
            _warnedOfUdp = true;
            node.Log.UdpBlocked(peer.Address);
        }
    }
}
