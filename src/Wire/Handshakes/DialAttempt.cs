using Wire.Platform;
using Wire.Protocol;
using Wire.Routing;
using Wire.Security;

namespace Wire.Handshakes;

/// <summary>One run of the initiator's handshake, with a dial id and an ephemeral key of its own.</summary>
internal sealed class DialAttempt : IDisposable
{
    private readonly P256Key _ephemeral;

    public DialAttempt(LocalNode node, long now)
    {
        (Id, StartedAt) = (node.Platform.NextId(), now);
        _ephemeral = node.Platform.GenerateKey();
        Noise = NoiseHandshake.Create(initiator: true, node.Key.Pair, () => _ephemeral, Protocol.FirstFlight.Prologue(Id), node.Settings.Secret);
        Span<byte> message = stackalloc byte[Packet.MaxHandshakeSize];
        int length = Noise.Write(new byte[Protocol.FirstFlight.PaddingSize], message);
        FirstFlight = Protocol.FirstFlight.Create(Id, message[..length]);

        // Drawn now, so that it is lower than that of any handshake which this node accepts meanwhile.
        Generation = node.NextGeneration();
    }

    public long Id { get; }

    public long StartedAt { get; }

    public long Generation { get; }

    public NoiseHandshake Noise { get; }

    public byte[] FirstFlight { get; }

    public DialWays Ways { get; } = new();

    public int CookiesTaken { get; set; }

    public DialAnswer? Answer { get; set; }

    /// <summary>An association has taken the answer's secrets over, and will erase them.</summary>
    public void KeepSecrets() => Answer = null;

    public void Dispose()
    {
        _ephemeral.Dispose();
        Answer?.Secrets.Erase();
    }
}

/// <summary>The second flight that won, and what follows from it.</summary>
internal sealed record DialAnswer(Route Route, NodeInfo Remote, SessionSecrets Secrets, byte[] ThirdFlight, long ReceivedAt);
