using System.Buffers.Binary;
using System.Security.Cryptography;
using Wire.Diagnostics;
using Wire.Platform;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Security;
using Wire.Selector;

namespace Wire.Handshakes;

/// <summary>
/// The responder's side of all handshakes. It never repeats by itself: each flight gets one answer, the same bytes
/// every time, so an unproven address draws no more than three times what it sent.
/// </summary>
internal sealed class Responder(NodeContext context, LocalIdentity identity, IPacketSender sender, IHandshakeHost host)
{
    private readonly HalfOpenTable _halfOpens = new();

    public EarlyPackets EarlyPackets { get; } = new();

    public EndedAssociations Ended { get; } = new();

    public int Count => _halfOpens.Count;

    /// <summary>Those that have had no authentic third flight.</summary>
    public int Unfinished { get; private set; }

    /// <summary>
    /// A third flight must arrive on the path that the second was sent on. That proves the address which
    /// <see cref="WireOptions.Admit"/> judges.
    /// </summary>
    public bool Expects(long associationId, in NetworkPath path) =>
        _halfOpens.Find(associationId)?.Path.IsSameAs(path) ?? false;

    /// <summary>Answers a first flight that was seen before, which is cheap.</summary>
    public bool TryRepeatSecondFlight(ReadOnlySpan<byte> packet, in NetworkPath path)
    {
        if (_halfOpens.Find(Digest(FirstFlight.WithoutCookie(packet)), path) is not { } known)
        {
            return false;
        }

        sender.Send(path, known.SecondFlight);
        return true;
    }

    /// <summary>Returns whether the flight needed an ECDH operation.</summary>
    public bool OnFirstFlight(ReadOnlySpan<byte> packet, in NetworkPath path, long now)
    {
        if (TryRepeatSecondFlight(packet, path))
        {
            return false;
        }

        UInt128 digest = Digest(FirstFlight.WithoutCookie(packet));
        if (!_halfOpens.HasRoom(digest, path, out HalfOpen? displaced))
        {
            context.Drops.Count(DropReason.Replayed, path, now);
            return false;
        }

        long dialId = Packet.IdOf(packet);
        P256Key? ephemeral = null;
        Span<byte> buffer = stackalloc byte[Packet.MaxHandshakeSize];
        NoiseHandshake? noise = identity
            .BeginNoise(initiator: false, () => ephemeral = context.Platform.GenerateKey(), dialId)
            .TryRead(FirstFlight.NoiseMessageOf(packet), buffer, out int length);

        // With a secret that this node lacks, the padding is ciphertext. Later releases may use what follows it.
        if (noise is null
            || length < FirstFlight.PaddingSize
            || buffer[..FirstFlight.PaddingSize].ContainsAnyExcept((byte)0))
        {
            Reject(dialId, RejectReason.Unreadable, path, now);
            return true;
        }

        long associationId = context.Platform.NextId();
        length = noise.Write(identity.Describe(generation: Ended.Mark, associationId).ToBytes(), buffer);
        var halfOpen = new HalfOpen(digest, dialId, associationId, path, now)
        {
            Noise = noise,
            Ephemeral = ephemeral,
            SecondFlight = Packet.Create(PacketType.SecondFlight, dialId, buffer[..length]),
            Mark = Ended.Mark,
        };

        if (displaced is not null)
        {
            Remove(displaced);
        }

        _halfOpens.Add(halfOpen);
        Unfinished++;
        sender.Send(path, halfOpen.SecondFlight);
        return true;
    }

    /// <summary>Returns false for a repeat.</summary>
    public bool OnThirdFlight(ReadOnlySpan<byte> packet, in NetworkPath path, long now)
    {
        if (_halfOpens.Find(Packet.IdOf(packet)) is not { } halfOpen)
        {
            return false;
        }

        bool isNew = halfOpen.Noise is not null;
        if (isNew)
        {
            Finish(halfOpen, packet, path, now);
        }

        if (halfOpen.Verdict is { } verdict && halfOpen.ThirdFlight == Digest(packet))
        {
            sender.Send(path, verdict);
            foreach (byte[] early in EarlyPackets.Take(halfOpen.AssociationId))
            {
                host.OnEarlyPacket(early, path, now);
            }
        }

        return isNew;
    }

    /// <summary>
    /// Takes a transport packet that has a half-open handshake and no association. After a refusal it is dropped, and
    /// the verdict is its answer.
    /// </summary>
    public bool TryTakeEarlyPacket(ReadOnlySpan<byte> packet, in NetworkPath path, long now)
    {
        long id = Packet.IdOf(packet);
        if (!identity.Knows(Features.EarlyData) || !path.IsDirect || !Expects(id, path))
        {
            return false;
        }

        if (_halfOpens.Find(id)!.Noise is null)
        {
            context.Counters.OnDropped(DropReason.UnknownAssociation);
        }
        else if (!EarlyPackets.Add(id, packet))
        {
            context.Drops.Count(DropReason.Overloaded, path, now);
        }

        return true;
    }

    /// <summary>Says what became of a peer's early packets, and sees to it that the answer stays true.</summary>
    public EarlyAnswer Answer(EarlyQuestion question)
    {
        long id = question.AssociationId;
        if (id == 0)
        {
            return default;
        }

        // Its third flight may still be on the way.
        HalfOpen? halfOpen = _halfOpens.Find(id);
        if (halfOpen is { Noise: not null })
        {
            ReleaseKeys(halfOpen);
            EarlyPackets.Take(id);
        }

        // The first packet that is read ends the half-open handshake, so one that is left is proof enough.
        bool mayHaveEnded = halfOpen is null && Ended.MayContain(id, question.Mark);
        return new EarlyAnswer(id, NothingArrived: !host.IsAssociationIdInUse(id) && !mayHaveEnded);
    }

    public void Reject(long dialId, RejectReason reason, in NetworkPath path, long now)
    {
        DropReason counted = reason == RejectReason.Version ? DropReason.UnknownVersion : DropReason.NotAuthentic;
        context.Drops.Count(counted, path, now);
        sender.Send(path, Packet.Create(PacketType.Reject, dialId, [(byte)reason, Packet.Version]));
    }

    /// <summary>Returns whether there was such a handshake.</summary>
    public bool Forget(long associationId)
    {
        HalfOpen? halfOpen = _halfOpens.Find(associationId);
        if (halfOpen is not null)
        {
            Remove(halfOpen);
        }

        return halfOpen is not null;
    }

    /// <summary>Returns when the next one expires.</summary>
    public long Expire(long now)
    {
        while (_halfOpens.Oldest is { } oldest && oldest.StartedAt + context.Settings.DeadAfter <= now)
        {
            Remove(oldest);
        }

        return _halfOpens.Oldest?.StartedAt + context.Settings.DeadAfter ?? Time.Never;
    }

    private static UInt128 Digest(ReadOnlySpan<byte> flight)
    {
        Span<byte> hash = stackalloc byte[SHA256.HashSizeInBytes];
        SHA256.HashData(flight, hash);
        return BinaryPrimitives.ReadUInt128BigEndian(hash);
    }

    private void Finish(HalfOpen halfOpen, ReadOnlySpan<byte> packet, in NetworkPath path, long now)
    {
        Span<byte> payload = stackalloc byte[Packet.MaxHandshakeSize];
        if (halfOpen.Noise!.TryRead(packet[Packet.PrefixSize..], payload, out int length) is not { } noise
            || !identity.TryReadRemote(payload[..length], out NodeInfo remote)
            || !path.MayLeadTo(identity.Identify(noise, remote)))
        {
            context.Drops.Count(DropReason.NotAuthentic, path, now);
            return;
        }

        ReleaseKeys(halfOpen);
        var handshake = new HandshakeResult(
            halfOpen.AssociationId,
            noise.Finish(),
            remote,
            path,
            IsPathProven: true,
            IsInitiator: false,
            halfOpen.StartedAt,
            RoundTrip: now - halfOpen.StartedAt)
        {
            Note = remote.Has(Features.EarlyData) ? EarlyNote.Read(payload[NodeInfo.Size..length]) : default,
            Mark = halfOpen.Mark,
        };

        Verdict? verdict = Judge(identity.Identify(noise, remote), handshake, now);
        halfOpen.ThirdFlight = Digest(packet);
        halfOpen.Verdict = verdict?.Seal(halfOpen.DialId, handshake.Secrets);
        if (verdict?.Outcome != Outcome.Accepted)
        {
            handshake.Secrets.Erase();
            EarlyPackets.Take(halfOpen.AssociationId);
        }
    }

    /// <summary>Null for a version 1 caller that has lost a race, since it would take that for a refusal.</summary>
    private Verdict? Judge(NodeId caller, HandshakeResult handshake, long now)
    {
        EarlyAnswer answer = Answer(handshake.Note.Question);
        if (host.OnCaller(caller, handshake, now) is { } outcome)
        {
            return new Verdict(outcome, identity.NextGeneration(), new EarlyNote(Question: default, answer));
        }

        return handshake.Remote.Has(Features.EarlyData)
            ? new Verdict(Outcome.Crossed, identity.NextGeneration(), new EarlyNote(host.QuestionFor(caller), answer))
            : null;
    }

    private void Remove(HalfOpen halfOpen)
    {
        ReleaseKeys(halfOpen);
        EarlyPackets.Take(halfOpen.AssociationId);
        _halfOpens.Remove(halfOpen);
    }

    private void ReleaseKeys(HalfOpen halfOpen)
    {
        Unfinished -= halfOpen.Noise is null ? 0 : 1;
        halfOpen.Ephemeral?.Dispose();
        (halfOpen.Noise, halfOpen.Ephemeral) = (null, null);
    }
}
