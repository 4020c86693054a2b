using System.Buffers.Binary;
using System.Security.Cryptography;
using Wire.Primitives;

namespace Wire.Protocol;

/// <summary>
/// All that it takes to dial a node, as one string that people can pass on. Users store these, so the format can only
/// grow.
/// </summary>
/// <param name="Id">The node's.</param>
/// <param name="Candidates">Where it may be reached directly.</param>
/// <param name="Relays">The relays that it keeps connected. One may be listed at several endpoints.</param>
internal sealed record Ticket(NodeId Id, Candidate[] Candidates, NodeAddress[] Relays)
{
    /// <summary>Of each kind. A reader skips any more.</summary>
    public const int MaxEntries = 4;

    private const string Name = "wire";
    private const string Prefix = Name + "1";
    private const int ChecksumSize = 4;
    private const int ShortestText = 44;
    private const int LongestText = 4_096;
    private const string Damaged = "it is damaged or cut short. Copy all of it again";

    private enum EntryKind : byte
    {
        Local = 0,
        Mapped = 1,
        Relay = 2,
    }

    /// <summary>Whether text that is no address was meant as a ticket, so that its error should speak of one.</summary>
    public static bool LooksLikeOne(string text)
    {
        string compact = Compact(text);
        bool hasPrefix = compact.StartsWith(Name, StringComparison.Ordinal)
            && compact.Length > Prefix.Length
            && char.IsAsciiDigit(compact[Name.Length]);
        bool isOneWord = compact.All(char.IsAsciiLetterOrDigit);
        return compact.Length >= ShortestText ? hasPrefix || isOneWord : hasPrefix && isOneWord;
    }

    /// <summary>Ignores white space and letter case. Returns null for a bad ticket, and says what is wrong.</summary>
    public static Ticket? TryParse(string text, out string? fault)
    {
        string compact = Compact(text);
        byte[]? bytes = compact.Length is >= ShortestText and <= LongestText
            ? Base32.Decode(compact.AsSpan(Prefix.Length))
            : null;
        if (bytes is null || !Checksum(compact[..Prefix.Length], bytes.AsSpan(..^ChecksumSize)).SequenceEqual(
            bytes.AsSpan(^ChecksumSize)))
        {
            fault = Damaged;
            return null;
        }

        if (!compact.StartsWith(Prefix, StringComparison.Ordinal))
        {
            fault = "it is from a later release of Wire. Upgrade this one";
            return null;
        }

        Ticket? ticket = TryRead(bytes.AsSpan(..^ChecksumSize));
        fault = ticket is null ? Damaged : null;
        return ticket;
    }

    public override string ToString()
    {
        List<byte> bytes = [.. BytesOf(Id)];
        foreach (Candidate candidate in Candidates.Take(MaxEntries))
        {
            AddEntry(bytes, candidate.IsMapped ? EntryKind.Mapped : EntryKind.Local, BytesOf(candidate.Endpoint));
        }

        foreach (NodeAddress relay in Relays.Take(MaxEntries))
        {
            AddEntry(bytes, EntryKind.Relay, [.. BytesOf(relay.Id), .. BytesOf(relay.Target)]);
        }

        return Prefix + Base32.Encode([.. bytes, .. Checksum(Prefix, [.. bytes])]);
    }

    /// <summary>Mail and chat programs also put in characters that have no width, and quotes of their own.</summary>
    private static string Compact(string text) => string.Concat(text
        .Where(next => !char.IsWhiteSpace(next) && next is not ('\u200B' or '\u00AD' or '\uFEFF'))
        .Select(char.ToLowerInvariant))
        .Trim('`', '<', '>', '\u2018', '\u2019', '\u201C', '\u201D');

    /// <summary>It covers the prefix, so that a changed digit there is not taken for a later version.</summary>
    private static ReadOnlySpan<byte> Checksum(string prefix, ReadOnlySpan<byte> bytes) =>
        SHA256.HashData([.. prefix.Select(letter => (byte)letter), .. bytes]).AsSpan(0, ChecksumSize);

    private static Ticket? TryRead(ReadOnlySpan<byte> bytes)
    {
        var id = new NodeId(bytes[..NodeId.Size]);
        List<Candidate> candidates = [];
        List<NodeAddress> relays = [];
        for (bytes = bytes[NodeId.Size..]; bytes is [byte kind, byte size, .. var rest] && size <= rest.Length;)
        {
            ReadOnlySpan<byte> body = rest[..size];
            bytes = rest[size..];
            int skip = (EntryKind)kind == EntryKind.Relay ? NodeId.Size : 0;
            if ((EntryKind)kind > EntryKind.Relay)
            {
                // From a later release.
                continue;
            }

            if (size < skip || ReadEndpoint(body[skip..]) is not { } endpoint)
            {
                return null;
            }

            if (skip > 0)
            {
                relays.Add(new NodeAddress(new NodeId(body[..skip]), endpoint));
            }
            else
            {
                candidates.Add(new Candidate(endpoint, (EntryKind)kind == EntryKind.Mapped));
            }
        }

        return bytes.IsEmpty ? new Ticket(id, [.. candidates.Take(MaxEntries)], [.. relays.Take(MaxEntries)]) : null;
    }

    private static Endpoint? ReadEndpoint(ReadOnlySpan<byte> bytes) => bytes.Length switch
    {
        6 => Endpoint.FromIPv4(
            BinaryPrimitives.ReadUInt32BigEndian(bytes), BinaryPrimitives.ReadUInt16BigEndian(bytes[4..])),
        Endpoint.EncodedSize => Endpoint.Read(bytes),
        _ => null,
    };

    private static void AddEntry(List<byte> bytes, EntryKind kind, byte[] body) =>
        bytes.AddRange([(byte)kind, (byte)body.Length, .. body]);

    private static byte[] BytesOf(NodeId id)
    {
        byte[] bytes = new byte[NodeId.Size];
        id.WriteBytes(bytes);
        return bytes;
    }

    private static byte[] BytesOf(Endpoint endpoint)
    {
        byte[] bytes = new byte[Endpoint.EncodedSize];
        endpoint.Write(bytes);
        return endpoint.IsIPv4 ? bytes[^6..] : bytes;
    }
}
