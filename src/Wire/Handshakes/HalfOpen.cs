using Wire.Primitives;
using Wire.Protocol;
using Wire.Security;

namespace Wire.Handshakes;

/// <summary>
/// What a responder remembers of one handshake, from its second flight until the initiator has the verdict.
/// </summary>
internal sealed class HalfOpen(UInt128 firstFlight, long dialId, long associationId, NetworkPath path, long startedAt)
{
    /// <summary>The flight's digest.</summary>
    public UInt128 FirstFlight => firstFlight;

    public long DialId => dialId;

    public long AssociationId => associationId;

    public NetworkPath Path => path;

    /// <summary>The host that it is charged to.</summary>
    public Endpoint Host { get; } = path.Sender.Host;

    public long StartedAt => startedAt;

    /// <summary>Null once an authentic third flight has come, or the node has promised to accept none.</summary>
    public required NoiseHandshake? Noise { get; set; }

    public required P256Key? Ephemeral { get; set; }

    public required byte[] SecondFlight { get; init; }

    /// <summary>The <see cref="EndedAssociations.Mark"/> that the second flight gave.</summary>
    public long Mark { get; init; }

    /// <summary>The flight's digest.</summary>
    public UInt128 ThirdFlight { get; set; }

    public byte[]? Verdict { get; set; }

    public LinkedListNode<HalfOpen>? Node { get; set; }
}
