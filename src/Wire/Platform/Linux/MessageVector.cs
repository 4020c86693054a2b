using System.Runtime.InteropServices;
using Wire.Platform.Host;
using Wire.Primitives;

namespace Wire.Platform.Linux;

/// <summary>
/// The argument of <c>sendmmsg</c> or <c>recvmmsg</c>: headers, their parts and the payloads, pinned and linked up
/// once.
/// </summary>
internal sealed unsafe class MessageVector
{
    // The pointers are good for as long as these are reachable.
    private readonly MessageHeader[] _headers;
    private readonly MessageParts[] _parts;

    public MessageVector(int capacity, int payloadBytes)
    {
        _headers = GC.AllocateArray<MessageHeader>(capacity, pinned: true);
        _parts = GC.AllocateArray<MessageParts>(capacity, pinned: true);

        // Not cleared, so a page costs memory only once a datagram has been there.
        Payloads = GC.AllocateUninitializedArray<byte>(payloadBytes, pinned: true);
        Headers = (MessageHeader*)Marshal.UnsafeAddrOfPinnedArrayElement(_headers, 0);
        Parts = (MessageParts*)Marshal.UnsafeAddrOfPinnedArrayElement(_parts, 0);
        for (int index = 0; index < capacity; index++)
        {
            Headers[index] = MessageHeader.For(Parts + index);
        }
    }

    public byte[] Payloads { get; }

    public MessageHeader* Headers { get; }

    public MessageParts* Parts { get; }

    public void SetPayload(int index, int offset, int length) =>
        Parts[index].Payload = new IoVector
        {
            Start = Marshal.UnsafeAddrOfPinnedArrayElement(Payloads, offset),
            Length = (nuint)length,
        };
}

/// <summary><c>mmsghdr</c>.</summary>
[StructLayout(LayoutKind.Sequential)]
internal unsafe struct MessageHeader
{
    public const int Truncated = 0x20;

    public byte* Address;
    public int AddressLength;
    public IoVector* Vectors;
    public nuint VectorCount;
    public byte* Control;
    public nuint ControlLength;

    // In C the flags end an inner structure, which is padded to a whole word.
    private nint _flags;

    public int Length;

    public readonly int Flags => MemoryMarshal.Read<int>(MemoryMarshal.AsBytes(new ReadOnlySpan<nint>(in _flags)));

    public static MessageHeader For(MessageParts* parts) =>
        new() { Address = parts->Address, Vectors = &parts->Payload, VectorCount = 1, Control = parts->Control };
}

/// <summary><c>iovec</c>.</summary>
[StructLayout(LayoutKind.Sequential)]
internal struct IoVector
{
    public nint Start;
    public nuint Length;
}

/// <summary>What one <see cref="MessageHeader"/> points to.</summary>
[StructLayout(LayoutKind.Sequential)]
internal unsafe struct MessageParts
{
    public const int AddressRoom = 32;

    /// <summary>Holds a segment size and an IPv6 packet's addresses.</summary>
    public const int ControlRoom = 80;

    private const ushort IPv4Family = 2;
    private const ushort IPv6Family = 10;

    public IoVector Payload;
    public fixed byte Address[AddressRoom];
    public fixed byte Control[ControlRoom];

    /// <summary>Returns the address's length.</summary>
    public int WriteAddress(in Endpoint endpoint, bool isIPv6)
    {
        Span<byte> address = MemoryMarshal.CreateSpan(ref Address[0], AddressRoom);
        MemoryMarshal.Write(address, isIPv6 ? IPv6Family : IPv4Family);
        return NativeAddress.Write(address, endpoint, isIPv6);
    }
}
