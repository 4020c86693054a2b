using System.Buffers.Binary;

namespace Wire.Protocol;

/// <summary>
/// Reads a packet's frames, or one frame's fields. Whatever is cut short is a <see cref="PeerViolationException"/>.
/// </summary>
internal ref struct FrameReader(Span<byte> bytes)
{
    public Span<byte> Rest { get; private set; } = bytes;

    public bool TryReadFrame(out FrameType type, out FrameReader body)
    {
        if (Rest.IsEmpty)
        {
            type = default;
            body = default;
            return false;
        }

        Span<byte> header = Take(FrameWriter.HeaderSize);
        type = (FrameType)header[0];
        body = new FrameReader(Take(BinaryPrimitives.ReadUInt16BigEndian(header[1..])));
        return true;
    }

    public long ReadNumber()
    {
        long value = 0;
        for (int index = 0; index < FrameWriter.MaxNumberSize && index < Rest.Length; index++)
        {
            byte next = Rest[index];
            value |= (long)(next & 0x7F) << (7 * index);
            if (next < 0x80 && value <= Packet.MaxNumber)
            {
                Rest = Rest[(index + 1)..];
                return value;
            }
        }

        throw new PeerViolationException("it sent a number that is cut short or too large");
    }

    public int ReadStream()
    {
        long stream = ReadNumber();
        return stream < StreamLayout.Count
            ? (int)stream
            : throw new PeerViolationException($"it used the unknown lane {stream}");
    }

    public Span<byte> Take(int count)
    {
        if (count > Rest.Length)
        {
            throw new PeerViolationException("it sent a frame that is cut short");
        }

        Span<byte> taken = Rest[..count];
        Rest = Rest[count..];
        return taken;
    }
}
