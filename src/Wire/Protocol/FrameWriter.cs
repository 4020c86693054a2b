using System.Buffers.Binary;

namespace Wire.Protocol;

/// <summary>Writes frames into one packet. The caller makes sure of the room.</summary>
internal ref struct FrameWriter(Span<byte> buffer)
{
    public const int HeaderSize = 3;
    public const int MaxNumberSize = 9;

    private readonly Span<byte> _buffer = buffer;
    private int _bodyStart;

    public int Length { get; private set; }

    public readonly int Room => _buffer.Length - Length;

    public void Begin(FrameType type)
    {
        _buffer[Length] = (byte)type;
        Length += HeaderSize;
        _bodyStart = Length;
    }

    public readonly void End() =>
        BinaryPrimitives.WriteUInt16BigEndian(_buffer[(_bodyStart - 2)..], (ushort)(Length - _bodyStart));

    /// <summary>Seven bits to a byte, lowest first; the top bit says that more follow.</summary>
    public void WriteNumber(long value)
    {
        for (; value >= 0x80; value >>= 7)
        {
            _buffer[Length++] = (byte)(value | 0x80);
        }

        _buffer[Length++] = (byte)value;
    }

    /// <summary>The next bytes of the body, for the caller to fill.</summary>
    public Span<byte> Take(int count)
    {
        Span<byte> bytes = _buffer.Slice(Length, count);
        Length += count;
        return bytes;
    }

    public void WriteFrame(FrameType type, params scoped ReadOnlySpan<long> numbers)
    {
        Begin(type);
        foreach (long number in numbers)
        {
            WriteNumber(number);
        }

        End();
    }

    public void WriteFrame(FrameType type, scoped ReadOnlySpan<byte> prefix, scoped ReadOnlySpan<byte> body)
    {
        Begin(type);
        prefix.CopyTo(Take(prefix.Length));
        body.CopyTo(Take(body.Length));
        End();
    }

    public void PadToEnd()
    {
        Begin(FrameType.Padding);
        Take(Room).Clear();
        End();
    }
}
