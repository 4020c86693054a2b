using Wire.Platform;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Security;

namespace Wire.Handshakes;

/// <summary>One run of the initiator's handshake, with a dial id and an ephemeral key of its own.</summary>
internal sealed class DialAttempt : IDisposable
{
    private readonly P256Key? _ephemeral;

    public DialAttempt(IPlatform platform, LocalIdentity identity, long now)
    {
        (Id, StartedAt) = (platform.NextId(), now);
        P256Key ephemeral = _ephemeral = platform.GenerateKey();
        Noise = identity.BeginNoise(initiator: true, () => ephemeral, Id);
        Span<byte> message = stackalloc byte[Packet.MaxHandshakeSize];
        int length = Noise.Write(new byte[Protocol.FirstFlight.PaddingSize], message);
        FirstFlight = Protocol.FirstFlight.Create(Id, message[..length]);

        // Drawn now, so that it is lower than that of any handshake which this node accepts meanwhile.
        Generation = identity.NextGeneration();
    }

    /// <summary>Goes on from where another dial's attempt stopped. The third flight needs no ephemeral key.</summary>
    public DialAttempt(DialAttempt stopped, LocalIdentity identity)
    {
        (Id, StartedAt, Paths) = (stopped.Id, stopped.StartedAt, stopped.Paths);
        (Noise, FirstFlight) = (stopped.Noise, stopped.FirstFlight);
        Generation = identity.NextGeneration();
    }

    public long Id { get; }

    public long StartedAt { get; }

    public long Generation { get; }

    public NoiseHandshake Noise { get; }

    public byte[] FirstFlight { get; }

    public DialPaths Paths { get; } = new();

    public int CookiesTaken { get; set; }

    public DialAnswer? Answer { get; set; }

    /// <summary>Its third flight names an association with the run of the peer that has answered.</summary>
    public bool NamesAssociation { get; set; }

    /// <summary>An association has taken the answer's secrets over, and will erase them.</summary>
    public bool HasGivenSecrets { get; set; }

    public void Dispose()
    {
        _ephemeral?.Dispose();
        if (!HasGivenSecrets)
        {
            Answer?.Secrets.Erase();
        }
    }
}

/// <summary>The second flight that won, and what follows from it.</summary>
internal sealed record DialAnswer(
    NetworkPath Path, NodeInfo Remote, SessionSecrets Secrets, byte[] ThirdFlight, long ReceivedAt)
{
    /// <summary>False once the peer has said that it will never accept this third flight.</summary>
    public bool MayBeAccepted => !Secrets.IsErased;
}
