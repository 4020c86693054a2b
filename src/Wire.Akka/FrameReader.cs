using System.Buffers.Binary;
using Google.Protobuf;

namespace Wire.Akka;

/// <summary>Cuts a stream into the messages that a <see cref="FrameWriter"/> wrote.</summary>
internal sealed class FrameReader(Stream stream, int maxFrameSize)
{
    /// <summary>Akka holds a message to the limit, and then wraps it in a tag and a length.</summary>
    private const int Wrapping = 6;

    private readonly byte[] _usual = new byte[16 * 1024];
    private byte[]? _grown;
    private int _start;
    private int _end;

    private byte[] Buffer => _grown ?? _usual;

    /// <summary>Waits for more bytes. False at the stream's end.</summary>
    /// <exception cref="IOException">The stream was cut, or ended inside a frame.</exception>
    public async ValueTask<bool> FillAsync()
    {
        MakeRoom();
        int count = await stream.ReadAsync(Buffer.AsMemory(_end)).ConfigureAwait(false);
        _end += count;
        return count > 0 || (_end > 0 ? throw new EndOfStreamException("It ended inside a message.") : false);
    }

    /// <summary>The next message, if all of it has come.</summary>
    /// <exception cref="InvalidDataException">It is too large.</exception>
    public ByteString? TryRead()
    {
        ReadOnlySpan<byte> unread = Buffer.AsSpan(_start.._end);
        if (!BinaryPrimitives.TryReadUInt32LittleEndian(unread, out uint length))
        {
            return null;
        }

        if (length > maxFrameSize + Wrapping)
        {
            throw new InvalidDataException(
                $"It sent a message of {length} bytes, and maximum-frame-size is {maxFrameSize}b here.");
        }

        if (unread.Length - FrameWriter.PrefixSize < length)
        {
            return null;
        }

        _start += FrameWriter.PrefixSize + (int)length;
        return ByteString.CopyFrom(unread.Slice(FrameWriter.PrefixSize, (int)length));
    }

    /// <summary>The buffer grows with the bytes that have come, and not with the length that a peer claims.</summary>
    private void MakeRoom()
    {
        ReadOnlySpan<byte> unread = Buffer.AsSpan(_start.._end);
        if (unread.Length == Buffer.Length)
        {
            _grown = new byte[Math.Min(4L * unread.Length, FrameWriter.PrefixSize + maxFrameSize + Wrapping)];
        }
        else if (unread.IsEmpty)
        {
            _grown = null;
        }
        else if (_start == 0)
        {
            return;
        }

        unread.CopyTo(Buffer);
        (_start, _end) = (0, unread.Length);
    }
}
