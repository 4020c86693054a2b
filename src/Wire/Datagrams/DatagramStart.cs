using Wire.Primitives;
using Wire.Security;

namespace Wire.Datagrams;

/// <summary>What a <see cref="DatagramCarrier"/> starts from.</summary>
/// <param name="AssociationId">Goes in every packet's prefix.</param>
/// <param name="Secrets">The source of its keys.</param>
/// <param name="PeerKeyLifetimeLog2">The peer seals 2 to this power packets with one key.</param>
/// <param name="Path">A proven path, if there is one yet.</param>
/// <param name="PathDueBy">When UDP counts as quiet, if there is still none.</param>
/// <param name="RoundTrip">A first guess.</param>
internal readonly record struct DatagramStart(
    long AssociationId,
    SessionSecrets Secrets,
    int PeerKeyLifetimeLog2,
    NetworkPath? Path,
    long PathDueBy,
    long RoundTrip)
{
    /// <summary>Both sides have <see cref="Protocol.Features.Traversal"/>.</summary>
    public bool HasTraversal { get; init; }
}
