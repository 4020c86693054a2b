using Wire.Associations;
using Wire.Diagnostics;
using Wire.Handshakes;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Peers;

/// <summary>Begins and ends a peer's associations.</summary>
internal interface IAssociationKeeper
{
    /// <summary>Begins an association, in place of any that there is.</summary>
    void Establish(HandshakeResult handshake, long now);

    /// <summary>Begins an association that sends before its verdict.</summary>
    void BeginEarly(HandshakeResult handshake, long now);

    /// <summary>Makes the early association the current one, and ends the dial.</summary>
    /// <param name="generation">The peer's, if a verdict has given it.</param>
    /// <param name="now">The time.</param>
    void AcceptEarly(long? generation, long now);

    /// <summary>Drops the early association, and leaves the dial alone.</summary>
    /// <param name="error">What its messages fail with. Null if nothing arrived, so that they stay queued.</param>
    void DropEarly(WireException? error);

    /// <summary>Ends the association or the dial, and fails what waited for it.</summary>
    void End(Ending ending, long now);
}

/// <summary>
/// Decides the outcome of one peer's handshakes: whose answer counts, and which handshake wins when there are several.
/// </summary>
internal sealed class HandshakeJudge(
    NodeContext context,
    HandshakeManager handshakes,
    Func<NodeAddress, bool> admits,
    AssociationHolder holder,
    PeerPaths paths,
    PeerLiveness liveness,
    PeerNeeds needs,
    IAssociationKeeper keeper,
    LoopTask task)
{
    // The trusted endpoints at which another node has answered the present dial.
    private HashSet<Endpoint>? _takenEndpoints;

    /// <summary>When the peer last refused a handshake while the association stood.</summary>
    public long RefusedAt { get; private set; } = Time.LongAgo;

    private NodeId LocalId => handshakes.Identity.Address.Id;

    public static AssociationAge AgeOf(Association association) => new(
        association.Remote.Epoch,
        association.KnowsGeneration ? association.Remote.Generation : null,
        association.StartedAt);

    public void OnDialStarted() => _takenEndpoints = null;

    /// <summary>
    /// The peer has dialled and is admitted. Null means that another handshake or association is in the way.
    /// </summary>
    public Outcome? OnCalled(HandshakeResult handshake, Dial? ownDial, long now)
    {
        if (holder.Early is { } early && early.IsSameRun(handshake))
        {
            if (handshake.Remote.AssociationId == early.Id)
            {
                keeper.AcceptEarly(generation: null, now);
                return Outcome.StillAssociated;
            }

            // The peer may have accepted the early association since it sent this flight, and must first say.
            if (!TrySettle(early, handshake))
            {
                return null;
            }
        }

        // Where the third flights cross, the lower id's stands.
        bool hasLostRace = ownDial is { HasSentThirdFlight: true } && LocalId < paths.Address.Id;
        if (hasLostRace || IsStale(handshake))
        {
            return null;
        }

        if (holder.HasTooManyUnread)
        {
            return Outcome.Full;
        }

        Establish(handshake, now);
        return Outcome.Accepted;
    }

    /// <summary>Some node has answered a dial. Returns whether to go on with it.</summary>
    public bool OnNodeFound(Dial dial, FoundNode node, PeerName? name, long now)
    {
        (NodeAddress found, NetworkPath path) = (node.Address, node.Path);
        if (needs.Discovery is { } discovery)
        {
            OnDiscovered(discovery, node, now);
            return false;
        }

        if (found.Id != paths.Address.Id)
        {
            OnWrongNode(dial, found, path, name, now);
            return false;
        }

        if (!admits(found))
        {
            // Through a relay, the address that was judged is only the relay's claim.
            Fail(Errors.NotAdmittedHere(found), isCertain: path.Relay is null, now);
            return false;
        }

        return true;
    }

    /// <inheritdoc cref="IDialOwner.TryBeginEarly"/>
    public bool TryBeginEarly(HandshakeResult handshake, long now)
    {
        bool begins = needs.HasMessages
            && paths.Trusted.Contains(handshake.Path.Remote)
            && holder is { Sending: null, HasTooManyUnread: false }
            && !handshakes.Host.IsAssociationIdInUse(handshake.Id);
        if (begins)
        {
            keeper.BeginEarly(handshake, now);
        }

        return begins;
    }

    /// <summary>Takes what a verdict that does not accept the early association says about it.</summary>
    public void SettleEarly(HandshakeResult handshake)
    {
        if (holder.Early?.Id == handshake.Id)
        {
            keeper.DropEarly(error: null);
        }
        else if (holder.Early is { } early)
        {
            TrySettle(early, handshake);
        }
    }

    public void OnRejected(RejectReason reason, byte version) =>
        liveness.LikelyCause = RemoteErrors.Rejected(
            paths.Address, reason, version, context.Settings.Secret is not null);

    /// <summary>Returns whether the handshake began an association.</summary>
    public bool OnVerdict(Outcome outcome, HandshakeResult handshake, long now)
    {
        if (holder.Early is { } early && early.IsSameRun(handshake))
        {
            // After a fresh start, the third flight has named the early association.
            bool isItsOwn = handshake.Id == early.Id;
            if (outcome == (isItsOwn ? Outcome.Accepted : Outcome.StillAssociated))
            {
                keeper.AcceptEarly(handshake.Remote.Generation, now);
                return isItsOwn;
            }
        }

        SettleEarly(handshake);
        if (outcome == Outcome.NotAdmitted && holder.Current?.Remote.Epoch == handshake.Remote.Epoch)
        {
            // A forged packet may have prompted this dial, and release 1 refuses it while it holds the association.
            liveness.LikelyCause = RemoteErrors.Refused(paths.Address, outcome);
            RefusedAt = now;
        }
        else if (outcome is not (Outcome.Accepted or Outcome.StillAssociated))
        {
            keeper.End(new Ending(RemoteErrors.Refused(paths.Address, outcome), CloseReason.GaveUp), now);
        }
        else if (outcome == Outcome.Accepted && holder.HasTooManyUnread)
        {
            keeper.End(new Ending(Errors.TooManyUnread(paths.Address), CloseReason.GaveUp), now);
        }
        else if (outcome == Outcome.Accepted && !handshakes.Host.IsAssociationIdInUse(handshake.Id))
        {
            // The application is using the handle. With no endpoint to challenge and no punching, the pair would never
            // leave its relay.
            if (needs.HasWork && paths.Trusted is [] && !handshake.Remote.Has(Features.Traversal))
            {
                paths.TrustAddress();
            }

            Establish(handshake, now);
            return true;
        }

        return false;
    }

    private bool TrySettle(EarlyAssociation early, HandshakeResult handshake)
    {
        if (early.AnswerIn(handshake) is not { } answer)
        {
            return false;
        }

        keeper.DropEarly(answer.NothingArrived ? null : Errors.Forgotten(paths.Address));
        return true;
    }

    private void Establish(HandshakeResult handshake, long now)
    {
        if (holder.Early is { } early)
        {
            NodeAddress peer = paths.Address;
            keeper.DropEarly(early.IsSameRun(handshake) ? Errors.Forgotten(peer) : Errors.Restarted(peer));
        }

        keeper.Establish(handshake, now);
    }

    private bool IsStale(HandshakeResult handshake)
    {
        if (holder.Sending is { } held && AgeOf(held).IsNewerThan(handshake))
        {
            return true;
        }

        // A flight that was held up on the path would bring its early messages after those that were sent later.
        return handshake.Remote.Has(Features.EarlyData)
            && handshakes.Responder.Ended.MayContainNewer(paths.Address.Id, handshake);
    }

    private void OnDiscovered(Discovery discovery, FoundNode found, long now)
    {
        if (found.Address.Id == LocalId && found.Remote.Epoch != handshakes.Identity.Epoch)
        {
            Fail(Errors.Twin(found.Address), isCertain: true, now);
        }
        else
        {
            // The named peer takes the handshake over, and its dial id with it.
            discovery.OnFound(found);
            keeper.End(new Ending(Errors.Closed(found.Address)), now);
            task.Schedule();
        }
    }

    /// <summary>Another node has one of the peer's endpoints. The dial fails once no other is left.</summary>
    private void OnWrongNode(Dial dial, NodeAddress found, in NetworkPath path, PeerName? name, long now)
    {
        path.Tunnel?.Break();
        if (path.Relay is not null
            || dial.Purpose == DialPurpose.Introduction
            || paths.ForgetIfOnlyResolved(path.Remote))
        {
            return;
        }

        Endpoint[] trusted = paths.Trusted;
        if (trusted.Contains(path.Remote))
        {
            _takenEndpoints ??= [];
            _takenEndpoints.IntersectWith(trusted);
            _takenEndpoints.Add(path.Remote);

            name?.Refresh(now);
            bool areAllTaken = _takenEndpoints.Count == trusted.Length;
            bool mayBeBehindNat = areAllTaken && paths.MayBeBehindNat(path.Remote, now);
            if (mayBeBehindNat)
            {
                paths.Hints.NeedsRelay = true;
            }

            // A relay or a ticket's endpoint can forge this answer, and a name may be about to give another address.
            bool isCertain = areAllTaken
                && !mayBeBehindNat
                && !dial.WentByRelay
                && !paths.HasTicketEndpoints
                && name is not { IsResolving: true };
            Fail(Errors.WrongPeer(paths.Address, found), isCertain, now);
            task.Schedule();
        }
    }

    /// <summary>
    /// A failed dial is not authenticated, so it never ends an association. Only the peer's silence does.
    /// </summary>
    private void Fail(WireException error, bool isCertain, long now)
    {
        liveness.LikelyCause = error;
        if (isCertain && holder.Current is null)
        {
            keeper.End(new Ending(error), now);
            task.Schedule();
        }
    }
}
