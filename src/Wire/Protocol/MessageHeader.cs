using System.Buffers.Binary;

namespace Wire.Protocol;

/// <summary>The byte streams of an association, in each direction: the lanes, and one for replies.</summary>
internal static class StreamLayout
{
    public const int Lanes = 8;
    public const int Replies = Lanes;
    public const int Count = Lanes + 1;

    /// <summary>The credit that every stream starts with.</summary>
    public const int Allowance = 32 * 1024;

    /// <summary>The largest unreliable message. It fits the first datagram size, also through a relay.</summary>
    public const int MaxUnreliableSize = 1_024;
}

internal enum MessageKind
{
    Message = 0,
    Request = 1,
    Reply = 2,

    /// <summary>
    /// It has the shape of a request. A lane skips it. Among replies it is a <see cref="Notice"/>, and on a service's
    /// channel a request behind a <see cref="TracePrefix"/>.
    /// </summary>
    Reserved = 3,
}

/// <summary>
/// What precedes a payload in a stream: two bits of kind and thirty of length, then an id unless it is a plain message.
/// </summary>
internal readonly record struct MessageHeader(MessageKind Kind, int Length, long RequestId = 0)
{
    public const int MinSize = sizeof(uint);
    public const int MaxSize = MinSize + sizeof(long);
    public const int MaxLength = (1 << 30) - 1;

    public int Size => Kind == MessageKind.Message ? MinSize : MaxSize;

    /// <summary>What the whole message takes up in its stream.</summary>
    public int Extent => Size + Length;

    /// <summary>Whether it is too large for a receiver's limit. A trace context has room of its own.</summary>
    public bool Exceeds(int limit, long stream) =>
        Length > limit
        && (Kind != MessageKind.Reserved || stream < ChannelId.First || Length - TracePrefix.MaxSize > limit);

    public static bool TryRead(ReadOnlySpan<byte> source, out MessageHeader header)
    {
        if (BinaryPrimitives.TryReadUInt32BigEndian(source, out uint word))
        {
            if (word <= MaxLength)
            {
                header = new MessageHeader(MessageKind.Message, (int)word);
                return true;
            }

            if (BinaryPrimitives.TryReadInt64BigEndian(source[MinSize..], out long requestId))
            {
                header = new MessageHeader((MessageKind)(word >> 30), (int)(word & MaxLength), requestId);
                return true;
            }
        }

        header = default;
        return false;
    }

    public void Write(Span<byte> destination)
    {
        BinaryPrimitives.WriteUInt32BigEndian(destination, ((uint)Kind << 30) | (uint)Length);
        if (Kind != MessageKind.Message)
        {
            BinaryPrimitives.WriteInt64BigEndian(destination[MinSize..], RequestId);
        }
    }
}
