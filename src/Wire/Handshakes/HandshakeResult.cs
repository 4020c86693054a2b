using Wire.Primitives;
using Wire.Protocol;
using Wire.Security;

namespace Wire.Handshakes;

/// <summary>What a completed handshake yields.</summary>
/// <param name="Id">Names the association in both directions.</param>
/// <param name="Secrets">The source of all its keys.</param>
/// <param name="Remote">What the peer said of itself.</param>
/// <param name="Path">How the handshake came.</param>
/// <param name="IsPathProven">The peer is known to receive on that path.</param>
/// <param name="IsInitiator">This side dialled.</param>
/// <param name="StartedAt">When this side first took part.</param>
/// <param name="RoundTrip">A first guess, from the flights.</param>
internal sealed record HandshakeResult(
    long Id,
    SessionSecrets Secrets,
    NodeInfo Remote,
    NetworkPath Path,
    bool IsPathProven,
    bool IsInitiator,
    long StartedAt,
    long RoundTrip)
{
    /// <summary>What came with the peer's third flight or verdict.</summary>
    public EarlyNote Note { get; init; }

    /// <summary>For a responder, the <see cref="EndedAssociations.Mark"/> that its second flight gave.</summary>
    public long Mark { get; init; }

    /// <summary>
    /// Where the peer seems to be. A socket comes from an ephemeral port, so in a tunnel the peer states its own.
    /// </summary>
    public Endpoint Observed => Path.Tunnel is null ? Path.Remote : Path.Remote with { Port = Remote.Endpoint.Port };
}
