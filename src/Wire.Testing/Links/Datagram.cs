using System.Buffers;
using Wire.Primitives;

namespace Wire.Testing.Links;

/// <summary>A copy of a datagram in a pooled array. Whoever holds it last releases it.</summary>
internal readonly struct Datagram
{
    private readonly byte[] _array;

    public Datagram(ReadOnlySpan<byte> bytes, Endpoint source, Endpoint destination)
    {
        _array = ArrayPool<byte>.Shared.Rent(bytes.Length);
        bytes.CopyTo(_array);
        Length = bytes.Length;
        Source = source;
        Destination = destination;
    }

    public int Length { get; }

    public Endpoint Source { get; }

    public Endpoint Destination { get; init; }

    public Span<byte> Bytes => _array.AsSpan(0, Length);

    /// <summary>Names a datagram in the trace, and makes the trace depend on every byte sent. FNV-1a.</summary>
    public static uint Fingerprint(ReadOnlySpan<byte> bytes)
    {
        uint hash = 2166136261;
        foreach (byte value in bytes)
        {
            hash = (hash ^ value) * 16777619;
        }

        return hash;
    }

    public void Release() => ArrayPool<byte>.Shared.Return(_array);

    public override string ToString() => FormattableString.Invariant($"{Length} B #{Fingerprint(Bytes):x8}");
}
