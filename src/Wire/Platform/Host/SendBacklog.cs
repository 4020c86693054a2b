using System.Buffers;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Wire.Diagnostics;
using Wire.Primitives;

namespace Wire.Platform.Host;

/// <summary>Holds one socket's datagrams while the kernel has no room for them, and counts those that fail.</summary>
internal sealed class SendBacklog(DatagramSender send)
{
    public const int CapacityBytes = 1 << 20;

    /// <summary>An interface that takes nothing for this long is stuck, and must not keep the socket blocked.</summary>
    public const long MaxStall = 100 * Time.Millisecond;

    private const int MaxStalledDestinations = 16;

    private static readonly int HeaderSize = Unsafe.SizeOf<Header>();

    // Each datagram lies behind its header, oldest first. Null while there is none.
    private byte[]? _buffer;
    private int _usedBytes;

    public bool IsEmpty => _buffer is null;

    public long Errors { get; private set; }

    /// <summary>Sends at once, unless earlier datagrams still wait.</summary>
    public void Send(ReadOnlySpan<byte> datagram, in AddressPair path) =>
        Settle(IsEmpty ? send(datagram, path) : SendResult.SocketFull, datagram, path);

    /// <summary>Acts on the kernel's answer to a datagram that the caller offered itself.</summary>
    public void Settle(SendResult result, ReadOnlySpan<byte> datagram, in AddressPair path)
    {
        if (result is SendResult.SocketFull or SendResult.InterfaceFull)
        {
            Hold(datagram, path);
        }
        else
        {
            Count(result, datagram.Length);
        }
    }

    /// <summary>Sends what there is room for. Each destination's datagrams keep their order.</summary>
    public void Retry(long now)
    {
        if (_buffer is null)
        {
            return;
        }

        // The first datagram of each destination whose interface is full. The others are not offered before it.
        Span<Header> stalled = stackalloc Header[MaxStalledDestinations];
        int stalledCount = 0;
        int read = 0;
        int kept = 0;
        while (read < _usedBytes && stalledCount < stalled.Length)
        {
            Header header = MemoryMarshal.Read<Header>(_buffer.AsSpan(read));
            Span<byte> datagram = _buffer.AsSpan(read + HeaderSize, header.Length);
            long? stalledAt = FindStall(stalled[..stalledCount], header.Path.Remote);
            SendResult result = stalledAt is null ? send(datagram, header.Path) : SendResult.InterfaceFull;
            if (result == SendResult.SocketFull)
            {
                break;
            }

            if (result == SendResult.InterfaceFull && stalledAt is null)
            {
                stalledAt = Math.Min(header.StalledAt, now);
                header = header with { StalledAt = stalledAt.Value };
                stalled[stalledCount++] = header;
            }

            read += HeaderSize + header.Length;
            if (now - stalledAt < MaxStall)
            {
                kept = Write(_buffer, kept, header, datagram);
            }
            else
            {
                Count(result, header.Length);
            }
        }

        if (kept < read)
        {
            _buffer.AsSpan(read.._usedBytes).CopyTo(_buffer.AsSpan(kept));
            _usedBytes -= read - kept;
        }

        if (_usedBytes == 0)
        {
            Clear();
        }
    }

    public void Clear()
    {
        if (_buffer is not null)
        {
            ArrayPool<byte>.Shared.Return(_buffer);
            _buffer = null;
            _usedBytes = 0;
        }
    }

    private static long? FindStall(ReadOnlySpan<Header> stalled, in Endpoint destination)
    {
        foreach (Header header in stalled)
        {
            if (header.Path.Remote == destination)
            {
                return header.StalledAt;
            }
        }

        return null;
    }

    private static int Write(byte[] buffer, int offset, in Header header, ReadOnlySpan<byte> datagram)
    {
        MemoryMarshal.Write(buffer.AsSpan(offset), header);
        datagram.CopyTo(buffer.AsSpan(offset + HeaderSize));
        return offset + HeaderSize + datagram.Length;
    }

    private void Hold(ReadOnlySpan<byte> datagram, in AddressPair path)
    {
        if (_usedBytes + HeaderSize + datagram.Length > CapacityBytes)
        {
            Errors++;
            return;
        }

        _buffer ??= ArrayPool<byte>.Shared.Rent(CapacityBytes);
        _usedBytes = Write(_buffer, _usedBytes, new Header(path, datagram.Length, Time.Never), datagram);
    }

    private void Count(SendResult result, int length)
    {
        // A probe of the path's MTU is meant to find the size that is too large.
        bool isProbe = result == SendResult.TooLarge && length > SocketOptions.SafeDatagram;
        if (result != SendResult.Sent && !isProbe)
        {
            Errors++;
        }
    }

    private readonly record struct Header(AddressPair Path, int Length, long StalledAt);
}
