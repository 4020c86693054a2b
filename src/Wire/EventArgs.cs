using System.Net;

namespace Wire;

/// <summary>The data of <see cref="WireNode.StateChanged"/>.</summary>
public sealed class StateChangedEventArgs : EventArgs
{
    internal StateChangedEventArgs(WireNodeHandle handle, WireState previous, WireState current) =>
        (Handle, Previous, Current) = (handle, previous, current);

    /// <summary>The peer.</summary>
    public WireNodeHandle Handle { get; }

    /// <summary>The state before the change.</summary>
    public WireState Previous { get; }

    /// <summary>The state after it. The handle may have moved on since.</summary>
    public WireState Current { get; }
}

/// <summary>The data of <see cref="WireNode.LivenessChanged"/>.</summary>
public sealed class LivenessChangedEventArgs : EventArgs
{
    internal LivenessChangedEventArgs(
        WireNodeHandle handle, Liveness previous, Liveness current, WireException? error) =>
        (Handle, Previous, Current, Error) = (handle, previous, current, error);

    /// <summary>The peer.</summary>
    public WireNodeHandle Handle { get; }

    /// <summary>The liveness before the change.</summary>
    public Liveness Previous { get; }

    /// <summary>The liveness after it. The handle may have moved on since.</summary>
    public Liveness Current { get; }

    /// <summary>
    /// Why the peer is <see cref="Liveness.Dead"/>. Null for the other changes, except that a peer which has restarted
    /// becomes <see cref="Liveness.Unknown"/> with <see cref="WireError.PeerRestarted"/>, and then alive again.
    /// </summary>
    public WireException? Error { get; }
}

/// <summary>The data of <see cref="WireNode.ProximityChanged"/>.</summary>
public sealed class ProximityChangedEventArgs : EventArgs
{
    internal ProximityChangedEventArgs(WireNodeHandle handle, TimeSpan proximity) =>
        (Handle, Proximity) = (handle, proximity);

    /// <summary>The peer.</summary>
    public WireNodeHandle Handle { get; }

    /// <summary>The recent minimum round trip.</summary>
    public TimeSpan Proximity { get; }
}

/// <summary>The data of <see cref="WireNode.RouteChanged"/>.</summary>
public sealed class RouteChangedEventArgs : EventArgs
{
    internal RouteChangedEventArgs(WireNodeHandle handle, SourceRoute previous, SourceRoute current) =>
        (Handle, Previous, Current) = (handle, previous, current);

    /// <summary>The peer.</summary>
    public WireNodeHandle Handle { get; }

    /// <summary>The path before the change. For an association's first, it is neither direct nor relayed.</summary>
    public SourceRoute Previous { get; }

    /// <summary>The path after it. The handle may have moved on since.</summary>
    public SourceRoute Current { get; }
}

/// <summary>The data of <see cref="WireNode.AddressChanged"/>: the node's values after the change.</summary>
public sealed class AddressChangedEventArgs : EventArgs
{
    internal AddressChangedEventArgs(NodeAddress address, IPEndPoint? observedEndPoint, NatKind nat, string ticket) =>
        (Address, ObservedEndPoint, Nat, Ticket) = (address, observedEndPoint, nat, ticket);

    /// <inheritdoc cref="WireNode.Address"/>
    public NodeAddress Address { get; }

    /// <inheritdoc cref="WireNode.ObservedEndPoint"/>
    public IPEndPoint? ObservedEndPoint { get; }

    /// <inheritdoc cref="WireNode.Nat"/>
    public NatKind Nat { get; }

    /// <inheritdoc cref="WireNode.Ticket"/>
    public string Ticket { get; }
}

/// <summary>
/// The data of <see cref="WireNode.Undelivered"/>: one message that was accepted and never acknowledged.
/// </summary>
public sealed class UndeliveredEventArgs : EventArgs
{
    internal UndeliveredEventArgs(
        WireNodeHandle to, int lane, ReadOnlyMemory<byte> payload, bool mayHaveArrived, WireException error) =>
        (To, Lane, Payload, MayHaveArrived, Error) = (to, lane, payload, mayHaveArrived, error);

    /// <summary>Whom it was for.</summary>
    public WireNodeHandle To { get; }

    /// <summary>The lane that it was sent on; 0 for a message to a service.</summary>
    public int Lane { get; }

    /// <summary>The service that it was sent to, or null if it was sent on a lane.</summary>
    public string? Service { get; internal init; }

    /// <summary>The whole payload, safe to keep.</summary>
    public ReadOnlyMemory<byte> Payload { get; }

    /// <summary>False only if it certainly did not arrive, so that sending it again cannot repeat it.</summary>
    public bool MayHaveArrived { get; }

    /// <summary>Why it failed.</summary>
    public WireException Error { get; }
}
