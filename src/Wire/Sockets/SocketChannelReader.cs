using System.Buffers;
using System.Buffers.Binary;
using System.Diagnostics;
using System.Runtime.InteropServices;
using Wire.Platform;

namespace Wire.Sockets;

internal enum PacketStatus
{
    Frame,
    Incomplete,
    Malformed,
}

/// <summary>
/// Cuts a socket's bytes into the packets of a <see cref="SocketChannelWriter"/>. Unread bytes always lie in one
/// segment, so bodies are handed out in place. No buffer is held while there are none, and no claimed length sizes a
/// buffer.
/// </summary>
internal sealed class SocketChannelReader(IStreamSocket socket, MemoryPool<byte>? pool = null) : IDisposable
{
    private const int HeaderSize = SocketChannelWriter.HeaderSize;
    private const int InitialMaxBodySize = 1_024;
    private const int BodiesPerBuffer = 4;
    private const int MinBufferBytes = BodiesPerBuffer * InitialMaxBodySize;

    private readonly LoopPipe _pipe = new(pool, MinBufferBytes);

    // The pipe's read that is under way, the tail of it that no packet has claimed, and the free bytes behind that.
    private ReadOnlySequence<byte>? _held;
    private Memory<byte> _unread;
    private int _roomBytes;
    private bool _isDisposed;

    /// <summary>The longest body that is not malformed. Buffers are sized by it, so it starts small.</summary>
    /// <exception cref="ArgumentOutOfRangeException">
    /// The value is not from 1 to <see cref="SocketChannelWriter.MaxBodySize"/>.
    /// </exception>
    public int MaxBodySize
    {
        get;
        set
        {
            ArgumentOutOfRangeException.ThrowIfNegativeOrZero(value);
            ArgumentOutOfRangeException.ThrowIfGreaterThan(value, SocketChannelWriter.MaxBodySize);
            field = value;
        }
    } = InitialMaxBodySize;

    /// <summary>
    /// Receives once. Returns the bytes read, 0, or <see cref="IStreamSocket.Closed"/>, as it also does once disposed.
    /// </summary>
    public int Fill()
    {
        if (_isDisposed)
        {
            return IStreamSocket.Closed;
        }

        ReleaseIfEmpty();
        int bufferBytes = Math.Max(BodiesPerBuffer * MaxBodySize, MinBufferBytes);
        Span<byte> room = _roomBytes >= HeaderSize + MaxBodySize ? ContinueSegment() : StartSegment(bufferBytes);

        int received = socket.Receive(room[..Math.Min(room.Length, bufferBytes)]);
        int added = Math.Max(received, 0);
        _pipe.Writer.Advance(added);
        _roomBytes = room.Length - added;

        ReadOnlySequence<byte> held = _pipe.Read();
        Debug.Assert(held.IsSingleSegment, "Unread bytes move along to each new segment.");
        _held = held;
        _unread = MemoryMarshal.AsMemory(held.First);
        ReleaseIfEmpty();
        return received;
    }

    /// <summary>
    /// The next packet's body, writable, and valid until the next call on this reader. Once disposed, there is none.
    /// </summary>
    public PacketStatus TryRead(out Span<byte> body)
    {
        body = default;
        ReleaseIfEmpty();

        Span<byte> unread = _unread.Span;
        ReadOnlySpan<byte> magic = SocketChannelWriter.Magic;
        if (!magic.StartsWith(unread[..Math.Min(unread.Length, magic.Length)]))
        {
            return PacketStatus.Malformed;
        }

        if (unread.Length < HeaderSize)
        {
            return PacketStatus.Incomplete;
        }

        int length = BinaryPrimitives.ReadInt32BigEndian(unread[magic.Length..]);
        if (length <= 0 || length > MaxBodySize)
        {
            return PacketStatus.Malformed;
        }

        if (unread.Length < HeaderSize + length)
        {
            return PacketStatus.Incomplete;
        }

        body = unread.Slice(HeaderSize, length);
        _unread = _unread[(HeaderSize + length)..];
        return PacketStatus.Frame;
    }

    /// <summary>Drops what is unread. The socket stays open.</summary>
    public void Dispose()
    {
        _isDisposed = true;
        _held = null;
        _unread = default;
        _pipe.Complete();
    }

    private Span<byte> ContinueSegment()
    {
        ReadOnlySequence<byte> held = _held!.Value;
        _pipe.Consume(held.GetPosition(held.Length - _unread.Length));
        return _pipe.Writer.GetSpan(_roomBytes);
    }

    /// <summary>
    /// Moves the start of an unfinished packet to a segment in which it can end. This is the reader's only copy.
    /// </summary>
    private Span<byte> StartSegment(int bufferBytes)
    {
        Span<byte> segment = _pipe.Writer.GetSpan(Math.Max(bufferBytes, _unread.Length + HeaderSize + MaxBodySize));
        _unread.Span.CopyTo(segment);
        _pipe.Writer.Advance(_unread.Length);
        if (_held is { } held)
        {
            _pipe.Consume(held.End);
        }

        return segment[_unread.Length..];
    }

    private void ReleaseIfEmpty()
    {
        if (_unread.IsEmpty && _held is { } held)
        {
            _pipe.Consume(held.End);
            _held = null;
            _unread = default;
            _roomBytes = 0;
        }
    }
}
