namespace Wire.Handshakes;

/// <summary>Places an association among the handshakes of its peer.</summary>
/// <param name="Epoch">The peer's.</param>
/// <param name="Generation">The peer's, if it is known.</param>
/// <param name="StartedAt">A caller's handshake that began here before this time is the older.</param>
internal readonly record struct AssociationAge(long Epoch, long? Generation, long StartedAt)
{
    /// <summary>
    /// Epochs have no order, but a run of the peer that dialled before the association began is the older.
    /// </summary>
    public bool IsNewerThan(HandshakeResult caller) => caller.Remote.Epoch == Epoch && Generation is { } generation
        ? caller.Remote.Generation <= generation
        : caller.StartedAt < StartedAt;
}
