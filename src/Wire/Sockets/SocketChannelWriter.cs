using System.Buffers;
using System.Buffers.Binary;
using Wire.Platform;

namespace Wire.Sockets;

/// <summary>
/// Writes each packet to a socket as a magic number, a big-endian length and the body. Bodies are built in place,
/// and no buffer is held after a <see cref="Flush"/> that leaves nothing pending. The owner bounds
/// <see cref="PendingBytes"/>.
/// </summary>
internal sealed class SocketChannelWriter(IStreamSocket socket, MemoryPool<byte>? pool = null) : IDisposable
{
    public const int HeaderSize = 8;
    public const int MaxBodySize = 65_536;

    // One send takes one segment, so a segment holds several of the largest packets.
    private const int SegmentBytes = 256 * 1_024;

    private readonly LoopPipe _pipe = new(pool, SegmentBytes);
    private Memory<byte> _openFrame;
    private bool _holdsBuffer;
    private bool _isClosed;

    public static ReadOnlySpan<byte> Magic => [0x45, 0x79, 0x12, 0x0D];

    /// <summary>Committed bytes, headers included, that the socket has not taken yet.</summary>
    public long PendingBytes { get; private set; }

    /// <summary>Room for one packet's body. Anything but <see cref="Commit"/> as the next call abandons it.</summary>
    /// <exception cref="ArgumentOutOfRangeException">The size is not from 1 to <see cref="MaxBodySize"/>.</exception>
    /// <exception cref="InvalidOperationException">The writer is disposed.</exception>
    public Span<byte> GetBody(int maxSize)
    {
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(maxSize);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(maxSize, MaxBodySize);

        _openFrame = _pipe.Writer.GetMemory(HeaderSize + maxSize)[..(HeaderSize + maxSize)];
        _holdsBuffer = true;
        return _openFrame.Span[HeaderSize..];
    }

    /// <summary>Queues the start of the room that <see cref="GetBody"/> gave as one packet.</summary>
    /// <exception cref="ArgumentOutOfRangeException">The body is empty, or larger than that room.</exception>
    public void Commit(int bodySize)
    {
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(bodySize);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(bodySize, Math.Max(_openFrame.Length - HeaderSize, 0));

        Span<byte> header = _openFrame.Span;
        Magic.CopyTo(header);
        BinaryPrimitives.WriteInt32BigEndian(header[Magic.Length..], bodySize);
        _openFrame = default;
        _pipe.Writer.Advance(HeaderSize + bodySize);
        PendingBytes += HeaderSize + bodySize;
    }

    /// <summary>Writes as much as the socket takes. False if the socket is closed or the writer disposed.</summary>
    public bool Flush()
    {
        _openFrame = default;
        if (_isClosed || !_holdsBuffer)
        {
            return !_isClosed;
        }

        ReadOnlySequence<byte> pending = _pipe.Read();
        long sent = Send(pending);
        PendingBytes -= sent;
        _pipe.Consume(pending.GetPosition(sent));
        if (PendingBytes == 0)
        {
            // An abandoned body may have left an empty segment behind the last byte.
            _pipe.Consume(_pipe.Read().End);
            _holdsBuffer = false;
        }

        return !_isClosed;
    }

    /// <summary>Drops what is pending. The socket stays open.</summary>
    public void Dispose()
    {
        _isClosed = true;
        _openFrame = default;
        PendingBytes = 0;
        _pipe.Complete();
    }

    private long Send(in ReadOnlySequence<byte> pending)
    {
        long total = 0;
        foreach (ReadOnlyMemory<byte> segment in pending)
        {
            int sent = segment.IsEmpty ? 0 : socket.Send(segment.Span);
            if (sent == IStreamSocket.Closed)
            {
                _isClosed = true;
                break;
            }

            total += sent;
            if (sent < segment.Length)
            {
                break;
            }
        }

        return total;
    }
}
