using Wire.Primitives;
using Wire.Protocol;
using Wire.Security;

namespace Wire.Handshakes;

/// <summary>An authentic second flight, with all that a dial needs to answer it.</summary>
/// <param name="Address">Who sent it, and where it was dialled.</param>
/// <param name="Remote">What it said of itself.</param>
/// <param name="Path">The path that was dialled.</param>
/// <param name="Noise">The state after the flight. It can write one third flight.</param>
/// <param name="Attempt">The attempt that it answered.</param>
/// <param name="ReceivedAt">When it came.</param>
internal sealed record FoundNode(
    NodeAddress Address, NodeInfo Remote, NetworkPath Path, NoiseHandshake Noise, DialAttempt Attempt, long ReceivedAt);
