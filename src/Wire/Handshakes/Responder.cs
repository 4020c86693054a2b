using System.Buffers.Binary;
using System.Security.Cryptography;
using Wire.Associations;
using Wire.Diagnostics;
using Wire.Platform;
using Wire.Protocol;
using Wire.Routing;
using Wire.Security;

namespace Wire.Handshakes;

/// <summary>
/// The responder's side of all handshakes. It never repeats by itself: each flight gets one answer, the same bytes
/// every time, so an unproven address draws no more than three times what it sent.
/// </summary>
internal sealed class Responder(LocalNode node)
{
    private readonly HalfOpenTable _halfOpens = new();

    public int Count => _halfOpens.Count;

    /// <summary>Those that have had no authentic third flight.</summary>
    public int Unfinished { get; private set; }

    /// <summary>A third flight must come the way that the second went. That proves the address which <see cref="WireOptions.Admit"/> judges.</summary>
    public bool Expects(long associationId, in Route route) => _halfOpens.Find(associationId)?.Route.IsSameWay(route) ?? false;

    /// <summary>Answers a first flight that was seen before, which is cheap.</summary>
    public bool TryRepeatSecondFlight(ReadOnlySpan<byte> packet, in Route route)
    {
        if (_halfOpens.Find(Digest(FirstFlight.WithoutCookie(packet)), route) is not { } known)
        {
            return false;
        }

        node.Datagrams.Send(route, known.SecondFlight);
        return true;
    }

    /// <summary>Returns whether the flight needed the curve.</summary>
    public bool OnFirstFlight(ReadOnlySpan<byte> packet, in Route route, long now)
    {
        if (TryRepeatSecondFlight(packet, route))
        {
            return false;
        }

        UInt128 digest = Digest(FirstFlight.WithoutCookie(packet));
        if (!_halfOpens.HasRoom(digest, route, out HalfOpen? displaced))
        {
            node.Junk.Count(DropReason.Replayed, route, now);
            return false;
        }

        long dialId = Packet.IdOf(packet);
        P256Key? ephemeral = null;
        Span<byte> buffer = stackalloc byte[Packet.MaxHandshakeSize];
        NoiseHandshake? noise = NoiseHandshake
            .Create(initiator: false, node.Key.Pair, () => ephemeral = node.Platform.GenerateKey(), FirstFlight.Prologue(dialId), node.Settings.Secret)
            .TryRead(FirstFlight.NoiseMessageOf(packet), buffer, out int length);

        // With a secret that this node lacks, the padding is ciphertext. Later releases may use what follows it.
        if (noise is null || length < FirstFlight.PaddingSize || buffer[..FirstFlight.PaddingSize].ContainsAnyExcept((byte)0))
        {
            node.Handshakes.Reject(dialId, RejectReason.Unreadable, route, now);
            return true;
        }

        long associationId = node.Platform.NextId();
        length = noise.Write(node.Describe(generation: 0, associationId).ToBytes(), buffer);
        var halfOpen = new HalfOpen(digest, dialId, associationId, route, now)
        {
            Noise = noise,
            Ephemeral = ephemeral,
            SecondFlight = Packet.Create(PacketType.SecondFlight, dialId, buffer[..length]),
        };

        if (displaced is not null)
        {
            Remove(displaced);
        }

        _halfOpens.Add(halfOpen);
        Unfinished++;
        node.Datagrams.Send(route, halfOpen.SecondFlight);
        return true;
    }

    /// <summary>Returns false for a repeat.</summary>
    public bool OnThirdFlight(ReadOnlySpan<byte> packet, in Route route, long now)
    {
        if (_halfOpens.Find(Packet.IdOf(packet)) is not { } halfOpen)
        {
            return false;
        }

        bool isNew = halfOpen.Noise is not null;
        if (isNew)
        {
            Finish(halfOpen, packet, route, now);
        }

        if (halfOpen.Verdict is { } verdict && halfOpen.ThirdFlight == Digest(packet))
        {
            node.Datagrams.Send(route, verdict);
        }

        return isNew;
    }

    /// <summary>The initiator has its verdict, so nothing need be repeated.</summary>
    public void Forget(long associationId)
    {
        if (_halfOpens.Find(associationId) is { } halfOpen)
        {
            Remove(halfOpen);
            node.Handshakes.Schedule();
        }
    }

    /// <summary>Returns when the next one expires.</summary>
    public long Expire(long now)
    {
        while (_halfOpens.Oldest is { } oldest && oldest.StartedAt + node.Settings.DeadAfter <= now)
        {
            Remove(oldest);
        }

        return _halfOpens.Oldest?.StartedAt + node.Settings.DeadAfter ?? Time.Never;
    }

    private static UInt128 Digest(ReadOnlySpan<byte> flight)
    {
        Span<byte> hash = stackalloc byte[SHA256.HashSizeInBytes];
        SHA256.HashData(flight, hash);
        return BinaryPrimitives.ReadUInt128BigEndian(hash);
    }

    private void Finish(HalfOpen halfOpen, ReadOnlySpan<byte> packet, in Route route, long now)
    {
        Span<byte> payload = stackalloc byte[Packet.MaxHandshakeSize];
        if (halfOpen.Noise!.TryRead(packet[Packet.PrefixSize..], payload, out int length) is not { } noise
            || !NodeInfo.TryRead(payload[..length], out NodeInfo remote)
            || !route.MayLeadTo(node.Identify(noise, remote)))
        {
            node.Junk.Count(DropReason.NotAuthentic, route, now);
            return;
        }

        ReleaseKeys(halfOpen);
        var handshake = new Handshake(halfOpen.AssociationId, noise.Finish(), remote, route, true, false, halfOpen.StartedAt, now - halfOpen.StartedAt);
        if (node.Peers.OnHandshake(node.Identify(noise, remote), handshake, now) is { } outcome)
        {
            halfOpen.ThirdFlight = Digest(packet);
            halfOpen.Verdict = new Verdict(outcome, node.NextGeneration()).Seal(halfOpen.DialId, handshake.Secrets);
        }

        if (node.Peers.FindAssociation(handshake.Id)?.Greetings.Secrets != handshake.Secrets)
        {
            handshake.Secrets.Erase();
        }
    }

    private void Remove(HalfOpen halfOpen)
    {
        ReleaseKeys(halfOpen);
        _halfOpens.Remove(halfOpen);
    }

    private void ReleaseKeys(HalfOpen halfOpen)
    {
        Unfinished -= halfOpen.Noise is null ? 0 : 1;
        halfOpen.Ephemeral?.Dispose();
        (halfOpen.Noise, halfOpen.Ephemeral) = (null, null);
    }
}
