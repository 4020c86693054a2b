using Wire.Associations;
using Wire.Peers;
using Wire.Platform;
using Wire.Protocol;
using Wire.Routing;

namespace Wire.Handshakes;

/// <summary>Decides when one peer is dialled, and which handshake stands when there are several.</summary>
internal sealed class Dialler(LocalNode node, Peer peer)
{
    /// <summary>Each association brings fresh allowances, so a peer may start over only so often while nothing is read.</summary>
    private const int MaxLingering = 16;

    private long _dialledAt = Time.LongAgo;
    private long _failedAt = Time.LongAgo;
    private long _disownedAt = Time.LongAgo;

    public Dial? Dial { get; private set; }

    /// <summary>The claim that the peer does not know the association has been neither refuted nor looked into.</summary>
    public bool IsDisowned => Dial is not null || peer.Watch.HeardAt < _disownedAt;

    /// <summary>Someone says that the peer does not know the association. That proves nothing, so it only prompts a handshake.</summary>
    public void OnDisowned(long now)
    {
        _disownedAt = now;
        if (Dial is null && now >= _dialledAt + (node.Settings.PollInterval / 8))
        {
            Start(now);
        }

        peer.Schedule();
    }

    /// <summary>Authenticates the peer for the sake of another, which wants a relay to it.</summary>
    public void Introduce(Endpoint endpoint, long now)
    {
        if (Dial is null)
        {
            Start(now, isIntroduction: true);
        }

        // Another node's word must not steer a dial that this node makes for itself.
        if (Dial!.IsIntroduction)
        {
            Dial.SendFirstFlight(Route.To(endpoint));
        }

        peer.Schedule();
    }

    /// <summary>The peer has dialled and is admitted. Null means that its handshake is stale, or has lost a race with this side's.</summary>
    public Outcome? OnCalled(Handshake handshake, long now)
    {
        NodeInfo remote = handshake.Remote;
        if (peer.Association is { } held)
        {
            // Epochs have no order, but a run of the peer that dialled before this association began has been replaced.
            if (remote.Epoch == held.Remote.Epoch ? remote.Generation <= held.Remote.Generation : handshake.StartedAt < held.StartedAt)
            {
                return null;
            }
        }

        // Where the third flights cross, the lower id's stands.
        if (Dial is { HasSentThirdFlight: true } && node.Id < peer.Id)
        {
            return null;
        }

        if (peer.Lingering >= MaxLingering)
        {
            return Outcome.Full;
        }

        peer.Establish(handshake, now);
        return Outcome.Accepted;
    }

    public void OnVerdict(Outcome outcome, Handshake handshake, long now)
    {
        if (outcome is not (Outcome.Accepted or Outcome.StillAssociated))
        {
            peer.End(new Ending(Errors.Refused(peer.Address, outcome), CloseReason.GaveUp), now);
        }
        else if (outcome == Outcome.Accepted && peer.Lingering >= MaxLingering)
        {
            peer.End(new Ending(Errors.TooManyUnread(peer.Address), CloseReason.GaveUp), now);
        }
        else if (outcome == Outcome.Accepted && node.Peers.FindAssociation(handshake.Id) is null)
        {
            // The application is using the handle. With no endpoint to challenge, the pair would never leave its relay.
            if (peer.HasWork && peer.Endpoints.Trusted is [])
            {
                peer.Endpoints.AddCandidate(peer.Address.Target);
            }

            peer.Establish(handshake, now);
        }

        Stop();
        peer.Schedule();
    }

    /// <summary>A dial is not authentic enough to end an association, so one that exists is left to its silence.</summary>
    public void OnFailed(WireException error, long now)
    {
        peer.Watch.Suspicion = error;
        if (peer.Association is null)
        {
            peer.End(new Ending(error), now);
            peer.Schedule();
        }
    }

    public void OnGivenUp(long now) => _failedAt = now;

    public void Stop()
    {
        Dial?.Dispose();
        Dial = null;
    }

    public long Run(long now)
    {
        long dialAt = DialAt(now);
        if (now >= dialAt && Dial is not { IsIntroduction: false })
        {
            // By using a handle, the application vouches for its address.
            if (peer.Association is null)
            {
                peer.Endpoints.AddCandidate(peer.Address.Target);
            }

            Stop();
            Start(now);
        }
        else if (now < dialAt && Dial is { } dial && IsPointless(dial, now))
        {
            Stop();
            if (peer.Association is null)
            {
                peer.Watch.Reset();
                peer.Socket?.Disconnect(now);
            }
        }

        // A new dial needs one more run, to start the count of the peer's silence.
        return Dial is null ? dialAt : Math.Min(Dial.Run(now), peer.IsExpecting && !peer.Watch.IsCounting ? now : Time.Never);
    }

    private long DialAt(long now)
    {
        if (peer.Association is null)
        {
            return peer.HasWork ? now : peer.KeepAlive ? _failedAt + node.Settings.SlowProbeInterval : Time.Never;
        }

        // A silent peer may have restarted at one of its other addresses.
        bool mayHaveMoved = peer.Liveness == Liveness.Suspected && peer.Endpoints.Trusted.Length > 1;
        return mayHaveMoved ? _dialledAt + node.Settings.SlowProbeInterval : Time.Never;
    }

    private bool IsPointless(Dial dial, long now)
    {
        long promptedAt = Math.Max(_disownedAt, dial.StartedAt);
        if (dial.IsIntroduction)
        {
            return now >= dial.StartedAt + node.Settings.HandshakeRestartAfter;
        }

        // Past its third flight it is seen through, since the peer may have accepted it.
        return !dial.HasSentThirdFlight && (peer.Association is null
            ? !peer.KeepAlive && !peer.HasWork && !peer.Watch.IsAsked
            : peer.Watch.HeardAt > promptedAt || now > promptedAt + node.Settings.DeadAfter);
    }

    private void Start(long now, bool isIntroduction = false) => (_dialledAt, Dial) = (now, new Dial(node, peer, now) { IsIntroduction = isIntroduction });
}
