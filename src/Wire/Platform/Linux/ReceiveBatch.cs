using Wire.Platform.Host;
using Wire.Primitives;

namespace Wire.Platform.Linux;

/// <summary>
/// The result of one <c>recvmmsg</c>, with the messages that the kernel coalesced cut back into datagrams.
/// </summary>
internal sealed unsafe class ReceiveBatch
{
    private const int MaxMessages = 16;

    // Twice what any kernel joins today. Datagrams beyond it count as lost.
    private const int MaxSegments = 256;

    // Any message fits. The extra cache line keeps the slots' first bytes from competing for one cache set.
    private const int SlotBytes = 65_536 + 64;

    private readonly MessageVector _vector = new(MaxMessages, MaxMessages * SlotBytes);
    private readonly AddressPair[] _paths = new AddressPair[MaxMessages];
    private readonly List<Datagram> _datagrams = [];

    public ReceiveBatch()
    {
        for (int index = 0; index < MaxMessages; index++)
        {
            _vector.SetPayload(index, index * SlotBytes, SlotBytes);
            Rearm(_vector.Headers + index);
        }
    }

    public int Fill(int descriptor, bool isIPv6, out bool more)
    {
        _datagrams.Clear();

        // An error means an empty socket, or reports an earlier send's failure, which the call has now cleared.
        int count = Libc.ReceiveMessages(descriptor, _vector.Headers, MaxMessages, 0, null);
        for (int index = 0; index < count; index++)
        {
            MessageHeader* message = _vector.Headers + index;
            if ((message->Flags & MessageHeader.Truncated) == 0)
            {
                (Endpoint local, int segmentSize) = ControlMessages.Read(message);
                var address = new ReadOnlySpan<byte>(message->Address, MessageParts.AddressRoom);
                Endpoint remote = NativeAddress.Read(address, isIPv6);
                _paths[index] = new AddressPair(remote, local);
                Split(index, message->Length, segmentSize > 0 ? segmentSize : message->Length);
            }

            Rearm(message);
        }

        more = count == MaxMessages;
        return _datagrams.Count;
    }

    public Span<byte> Get(int index, out AddressPair path)
    {
        Datagram datagram = _datagrams[index];
        path = _paths[datagram.Message];
        return _vector.Payloads.AsSpan(datagram.Offset, datagram.Length);
    }

    /// <summary>
    /// The kernel replaces these two capacities with lengths, in the messages that it fills and no others.
    /// </summary>
    private static void Rearm(MessageHeader* message)
    {
        message->AddressLength = MessageParts.AddressRoom;
        message->ControlLength = MessageParts.ControlRoom;
    }

    private void Split(int message, int length, int segmentSize)
    {
        int end = Math.Min(length, MaxSegments * segmentSize);
        int offset = 0;
        do
        {
            _datagrams.Add(new Datagram(message, (message * SlotBytes) + offset, Math.Min(segmentSize, end - offset)));
            offset += segmentSize;
        }
        while (offset < end);
    }

    private readonly record struct Datagram(int Message, int Offset, int Length);
}
