using System.Buffers;
using System.Buffers.Binary;
using System.ComponentModel;
using System.Diagnostics.CodeAnalysis;
using System.Security.Cryptography;
using System.Text.Json.Serialization;
using Wire.Primitives;

namespace Wire;

/// <summary>A node's name: 160 bits, written as 40 hex digits and ordered as a big-endian number.</summary>
[JsonConverter(typeof(NodeIdJsonConverter))]
[TypeConverter(typeof(ParsingTypeConverter<NodeId>))]
public readonly struct NodeId : IEquatable<NodeId>, IComparable<NodeId>, IParsable<NodeId>
{
    /// <summary>The length of an id in bytes.</summary>
    public const int Size = 20;

    private static readonly SearchValues<char> HexDigits = SearchValues.Create("0123456789abcdefABCDEF");

    private readonly ulong _high;
    private readonly ulong _middle;
    private readonly uint _low;

    /// <summary>Makes an id from its bytes, most significant first.</summary>
    /// <exception cref="ArgumentException">There are not exactly <see cref="Size"/> bytes.</exception>
    public NodeId(ReadOnlySpan<byte> bytes)
    {
        if (bytes.Length != Size)
        {
            throw new ArgumentException($"A node id has {Size} bytes, not {bytes.Length}.", nameof(bytes));
        }

        _high = BinaryPrimitives.ReadUInt64BigEndian(bytes);
        _middle = BinaryPrimitives.ReadUInt64BigEndian(bytes[8..]);
        _low = BinaryPrimitives.ReadUInt32BigEndian(bytes[16..]);
    }

    /// <summary>Reads 40 hex digits in either case. White space around them is ignored.</summary>
    /// <exception cref="ArgumentNullException"><paramref name="text"/> is null.</exception>
    /// <exception cref="FormatException">The text is anything else.</exception>
    public static NodeId Parse(string text)
    {
        ArgumentNullException.ThrowIfNull(text);
        return FindFault(text.AsSpan().Trim(), out NodeId id) is { } fault
            ? throw new FormatException($"Not a node id: {fault}.")
            : id;
    }

    /// <summary>Like <see cref="Parse"/>, but returns false instead of throwing.</summary>
    public static bool TryParse([NotNullWhen(true)] string? text, out NodeId id) =>
        FindFault(text.AsSpan().Trim(), out id) is null;

    static NodeId IParsable<NodeId>.Parse(string s, IFormatProvider? provider) => Parse(s);

    static bool IParsable<NodeId>.TryParse(
        [NotNullWhen(true)] string? s, IFormatProvider? provider, out NodeId result) => TryParse(s, out result);

    /// <summary>Writes the id's <see cref="Size"/> bytes, most significant first.</summary>
    /// <exception cref="ArgumentException"><paramref name="destination"/> is too short.</exception>
    public void WriteBytes(Span<byte> destination)
    {
        if (destination.Length < Size)
        {
            throw new ArgumentException(
                $"A node id needs {Size} bytes, but there is room for {destination.Length}.", nameof(destination));
        }

        BinaryPrimitives.WriteUInt64BigEndian(destination, _high);
        BinaryPrimitives.WriteUInt64BigEndian(destination[8..], _middle);
        BinaryPrimitives.WriteUInt32BigEndian(destination[16..], _low);
    }

    /// <summary>The id's <see cref="Size"/> bytes, most significant first.</summary>
    public byte[] ToByteArray()
    {
        var bytes = new byte[Size];
        WriteBytes(bytes);
        return bytes;
    }

    /// <summary>Forty lower-case hex digits.</summary>
    public override string ToString() => $"{_high:x16}{_middle:x16}{_low:x8}";

    /// <inheritdoc/>
    public int CompareTo(NodeId other) => (_high, _middle, _low).CompareTo((other._high, other._middle, other._low));

    /// <inheritdoc/>
    public bool Equals(NodeId other) => _high == other._high && _middle == other._middle && _low == other._low;

    /// <inheritdoc/>
    public override bool Equals([NotNullWhen(true)] object? obj) => obj is NodeId other && Equals(other);

    /// <summary>A hash that differs from process to process, so that peers cannot choose ids that collide.</summary>
    public override int GetHashCode() =>
        // A ulong would be folded to 32 bits before the random seed is mixed in.
        HashCode.Combine((uint)(_high >> 32), (uint)_high, (uint)(_middle >> 32), (uint)_middle, _low);

    /// <summary>Whether the ids are the same.</summary>
    public static bool operator ==(NodeId left, NodeId right) => left.Equals(right);

    /// <summary>Whether the ids differ.</summary>
    public static bool operator !=(NodeId left, NodeId right) => !left.Equals(right);

    /// <summary>Whether the left id is the smaller number.</summary>
    public static bool operator <(NodeId left, NodeId right) => left.CompareTo(right) < 0;

    /// <summary>Whether the left id is the larger number.</summary>
    public static bool operator >(NodeId left, NodeId right) => left.CompareTo(right) > 0;

    /// <summary>Whether the left id is no larger than the right.</summary>
    public static bool operator <=(NodeId left, NodeId right) => left.CompareTo(right) <= 0;

    /// <summary>Whether the left id is no smaller than the right.</summary>
    public static bool operator >=(NodeId left, NodeId right) => left.CompareTo(right) >= 0;

    /// <summary>
    /// Parses, and returns what is wrong with the text, if anything. The text may be a peer's, so it is never quoted.
    /// </summary>
    internal static NodeId FromPublicKey(ReadOnlySpan<byte> publicKey)
    {
        Span<byte> hash = stackalloc byte[SHA256.HashSizeInBytes];
        SHA256.HashData(publicKey, hash);
        return new NodeId(hash[..Size]);
    }

    internal static string? FindFault(ReadOnlySpan<char> text, out NodeId id)
    {
        id = default;
        if (text.Length != 2 * Size)
        {
            return $"an id has {2 * Size} hex digits, but this one has {text.Length} characters";
        }

        if (text.IndexOfAnyExcept(HexDigits) is >= 0 and int index)
        {
            return $"character {index + 1} of the id is not a hex digit";
        }

        id = new NodeId(Convert.FromHexString(text));
        return null;
    }
}
