using System.Buffers;

namespace Wire.Testing.Links;

/// <summary>Bytes, first in and first out, in pooled blocks.</summary>
internal sealed class ByteQueue
{
    private const int BlockSize = 16 * 1024;

    private readonly Queue<byte[]> _blocks = new();
    private byte[] _last = [];

    public long Written { get; private set; }

    public long Read { get; private set; }

    public void Enqueue(ReadOnlySpan<byte> bytes)
    {
        while (!bytes.IsEmpty)
        {
            int offset = (int)(Written % BlockSize);
            if (offset == 0)
            {
                _blocks.Enqueue(_last = ArrayPool<byte>.Shared.Rent(BlockSize));
            }

            int count = Math.Min(bytes.Length, BlockSize - offset);
            bytes[..count].CopyTo(_last.AsSpan(offset));
            bytes = bytes[count..];
            Written += count;
        }
    }

    /// <summary>Fills the whole destination.</summary>
    public void Dequeue(Span<byte> destination)
    {
        while (!destination.IsEmpty)
        {
            int offset = (int)(Read % BlockSize);
            int count = Math.Min(destination.Length, BlockSize - offset);
            _blocks.Peek().AsSpan(offset, count).CopyTo(destination);
            destination = destination[count..];
            Read += count;
            if (offset + count == BlockSize)
            {
                ArrayPool<byte>.Shared.Return(_blocks.Dequeue());
            }
        }
    }
}
