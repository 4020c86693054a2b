using Wire.Primitives;
using Wire.Selector;

namespace Wire.Peers;

/// <summary>Why a peer is polled though nothing waits for its answer.</summary>
[Flags]
internal enum Watch
{
    None = 0,

    /// <summary>Its death must be noticed.</summary>
    Liveness = 1,

    /// <summary>A NAT on the path must not forget it.</summary>
    Binding = 2,
}

/// <summary>Keeps one peer's <see cref="Liveness"/>: polls it when it is silent, and says when to give it up.</summary>
/// <param name="settings">This node's.</param>
/// <param name="holder">Has the association to poll.</param>
/// <param name="listener">Hears of each change. Null for a nameless peer, which stays unknown.</param>
/// <param name="task">Woken when the peer is heard or polled.</param>
internal sealed class PeerLiveness(Settings settings, AssociationHolder holder, IPeerListener? listener, LoopTask task)
{
    /// <summary>Few NATs forget a binding in less than 20 s.</summary>
    private const long BindingRefresh = 15 * Time.Second;

    private readonly SilenceTimer _silence = new(settings.DeadAfter);
    private long _graceGivenTo;

    public Liveness Current { get; private set; }

    /// <summary>An unproven cause, to report instead of plain silence if the peer is given up.</summary>
    public WireException? LikelyCause { get; set; }

    /// <summary>What came with the last change, or has since ended a dial that gives no verdict.</summary>
    public WireException? Cause { get; set; }

    public long HeardAt => _silence.HeardAt;

    /// <inheritdoc cref="SilenceTimer.IsPolling"/>
    public bool IsPolling => _silence.IsPolling;

    /// <inheritdoc cref="SilenceTimer.SilentSince"/>
    public long SilentSince => _silence.SilentSince;

    public bool IsSilent => SilentSince < Time.Never;

    public void OnHeard(long now)
    {
        _silence.OnHeard(now);
        LikelyCause = null;
        Set(Liveness.Alive);
        task.Schedule();
    }

    /// <summary>
    /// A second flight ends the silence, though the peer is not alive to the application before its verdict.
    /// </summary>
    public void OnDialAnswered(long epoch, long now)
    {
        if (holder.Current is not { } held)
        {
            _silence.OnHeard(now);
            if (Current == Liveness.Suspected)
            {
                // Only an association or a death ends the suspicion, so the answer is still awaited.
                _silence.OnPolled();
            }
        }
        else if (epoch != held.Remote.Epoch && _graceGivenTo != held.Id)
        {
            // It says nothing of the association that is held, but the restarted peer's verdict needs time to come.
            _graceGivenTo = held.Id;
            _silence.Restart();
        }
    }

    /// <summary>Polls the peer, unless that is in progress.</summary>
    public void Check(long now)
    {
        if (holder.Current is { } association && !IsPolling)
        {
            _silence.OnPolled();
            association.Poll(now);
            task.Schedule();
        }
    }

    /// <summary>
    /// For traffic that is never acknowledged. Without a poll now and then, a death would go unnoticed.
    /// </summary>
    public void CheckIfStale(long now)
    {
        if (now >= HeardAt + settings.KeepAliveInterval)
        {
            Check(now);
        }
    }

    public void Reset()
    {
        LikelyCause = null;
        _silence.Reset();
    }

    public void Set(Liveness liveness, WireException? cause = null)
    {
        if (liveness != Current && listener is not null)
        {
            Liveness previous = Current;
            (Current, Cause) = (liveness, cause);
            listener.OnLivenessChanged(previous, liveness, cause);
        }
    }

    /// <summary>Returns when to run again, or null if the peer must be given up.</summary>
    /// <param name="watch">Why the peer is polled even while nothing waits for it.</param>
    /// <param name="awaitsAnswer">Something waits for it.</param>
    /// <param name="isExcused">This node itself is what keeps it from answering.</param>
    /// <param name="now">The time.</param>
    public long? Run(Watch watch, bool awaitsAnswer, bool isExcused, long now)
    {
        long pollAt = PollAt(watch);
        if (now >= pollAt)
        {
            Check(now);
        }

        (Liveness? verdict, long deadline) = _silence.Judge(awaitsAnswer, isExcused, now);
        if (verdict == Liveness.Dead)
        {
            return null;
        }

        if (verdict == Liveness.Suspected && Current != Liveness.Dead)
        {
            // From here on an answer is awaited until it comes, even if the call that needed it has gone.
            Set(Liveness.Suspected);
            _silence.OnPolled();
        }

        if (!IsPolling)
        {
            deadline = Math.Min(deadline, pollAt);
        }

        return IsSilent && holder.Current is { } association
            ? Math.Min(deadline, association.PollWhileSilent(SilentSince, now))
            : deadline;
    }

    private long PollAt(Watch watch)
    {
        long pollAt = (watch & Watch.Liveness) != 0 ? HeardAt + settings.KeepAliveInterval : Time.Never;
        if ((watch & Watch.Binding) == 0)
        {
            return pollAt;
        }

        // One ping and its ack refresh the bindings at both ends, so the responder waits for the initiator's.
        long grace = holder.Current is { Paths.IsInitiator: true } ? 0 : Time.Second;
        return Math.Min(pollAt, HeardAt + BindingRefresh + grace);
    }
}
