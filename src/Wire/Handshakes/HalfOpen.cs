using Wire.Platform;
using Wire.Routing;
using Wire.Security;

namespace Wire.Handshakes;

/// <summary>What a responder remembers of one handshake, from its second flight until the initiator has the verdict.</summary>
internal sealed class HalfOpen(UInt128 firstFlight, long dialId, long associationId, Route route, long startedAt)
{
    /// <summary>The flight's digest.</summary>
    public UInt128 FirstFlight => firstFlight;

    public long DialId => dialId;

    public long AssociationId => associationId;

    public Route Route => route;

    /// <summary>The host that it is charged to.</summary>
    public Endpoint Host { get; } = route.Sender.Host;

    public long StartedAt => startedAt;

    /// <summary>Null once an authentic third flight has come.</summary>
    public required NoiseHandshake? Noise { get; set; }

    public required P256Key? Ephemeral { get; set; }

    public required byte[] SecondFlight { get; init; }

    /// <summary>The flight's digest.</summary>
    public UInt128 ThirdFlight { get; set; }

    public byte[]? Verdict { get; set; }

    public LinkedListNode<HalfOpen>? Node { get; set; }
}
