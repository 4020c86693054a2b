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
    public const int Capacity = 1_024;

    private readonly LinkedList<HalfOpen> _byAge = new();
    private readonly Dictionary<(UInt128, Route), HalfOpen> _byFirstFlight = [];
    private readonly Dictionary<long, HalfOpen> _byAssociation = [];

    public int Count => _byAge.Count;

    /// <summary>Those that have had no authentic third flight.</summary>
    public int Unfinished { get; private set; }

    /// <summary>A third flight must come the way that the second went. That proves the address which <see cref="WireOptions.Admit"/> judges.</summary>
    public bool Expects(long associationId, in Route route) => _byAssociation.TryGetValue(associationId, out HalfOpen? halfOpen) && halfOpen.Route.IsSameWay(route);

    /// <summary>Answers a first flight that was seen before, which is cheap.</summary>
    public bool TryRepeatSecondFlight(ReadOnlySpan<byte> packet, in Route route)
    {
        if (!_byFirstFlight.TryGetValue(KeyOf(packet, route), out HalfOpen? known))
        {
            return false;
        }

        node.Datagrams.Send(route, known.SecondFlight);
        return true;
    }

    /// <summary>Returns false for a repeat.</summary>
    public bool OnFirstFlight(ReadOnlySpan<byte> packet, in Route route, long now)
    {
        if (TryRepeatSecondFlight(packet, route))
        {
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
        var halfOpen = new HalfOpen(KeyOf(packet, route), dialId, associationId, route, now)
        {
            Noise = noise,
            Ephemeral = ephemeral,
            SecondFlight = Packet.Create(PacketType.SecondFlight, dialId, buffer[..length]),
        };

        if (Count == Capacity)
        {
            Remove(_byAge.First!.Value);
        }

        halfOpen.Node = _byAge.AddLast(halfOpen);
        _byFirstFlight.Add(halfOpen.FirstFlight, halfOpen);
        _byAssociation.Add(associationId, halfOpen);
        Unfinished++;
        node.Datagrams.Send(route, halfOpen.SecondFlight);
        return true;
    }

    /// <summary>Returns false for a repeat.</summary>
    public bool OnThirdFlight(ReadOnlySpan<byte> packet, in Route route, long now)
    {
        if (!_byAssociation.TryGetValue(Packet.IdOf(packet), out HalfOpen? halfOpen))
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
        if (_byAssociation.TryGetValue(associationId, out HalfOpen? halfOpen))
        {
            Remove(halfOpen);
            node.Handshakes.Schedule();
        }
    }

    /// <summary>Returns when the next one expires.</summary>
    public long Expire(long now)
    {
        while (_byAge.First?.Value is { } oldest && oldest.StartedAt + node.Settings.DeadAfter <= now)
        {
            Remove(oldest);
        }

        return _byAge.First?.Value.StartedAt + node.Settings.DeadAfter ?? Time.Never;
    }

    /// <summary>The same flight by another way is another handshake.</summary>
    private static (UInt128, Route) KeyOf(ReadOnlySpan<byte> firstFlight, in Route route) =>
        (Digest(FirstFlight.WithoutCookie(firstFlight)), route with { Path = new DatagramPath(route.Remote) });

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
            || !NodeInfo.TryRead(payload[..length], out NodeInfo remote))
        {
            node.Junk.Count(DropReason.NotAuthentic, route, now);
            return;
        }

        ReleaseKeys(halfOpen);
        var handshake = new Handshake(halfOpen.AssociationId, noise.Split(), remote, route, true, false, halfOpen.StartedAt, now - halfOpen.StartedAt);
        if (node.Peers.OnHandshake(node.Identify(noise, remote), handshake, now) is { } outcome)
        {
            halfOpen.ThirdFlight = Digest(packet);
            halfOpen.Verdict = new Verdict(outcome, node.NextGeneration()).Seal(halfOpen.DialId, handshake.Secrets);
        }
    }

    private void Remove(HalfOpen halfOpen)
    {
        ReleaseKeys(halfOpen);
        _byAge.Remove(halfOpen.Node!);
        _byFirstFlight.Remove(halfOpen.FirstFlight);
        _byAssociation.Remove(halfOpen.AssociationId);
    }

    private void ReleaseKeys(HalfOpen halfOpen)
    {
        Unfinished -= halfOpen.Noise is null ? 0 : 1;
        halfOpen.Ephemeral?.Dispose();
        (halfOpen.Noise, halfOpen.Ephemeral) = (null, null);
    }

    private sealed class HalfOpen((UInt128, Route) firstFlight, long dialId, long associationId, Route route, long startedAt)
    {
        public (UInt128, Route) FirstFlight => firstFlight;

        public long DialId => dialId;

        public long AssociationId => associationId;

        public Route Route => route;

        public long StartedAt => startedAt;

        public required NoiseHandshake? Noise { get; set; }

        public required P256Key? Ephemeral { get; set; }

        public required byte[] SecondFlight { get; init; }

        public UInt128 ThirdFlight { get; set; }

        public byte[]? Verdict { get; set; }

        public LinkedListNode<HalfOpen>? Node { get; set; }
    }
}
