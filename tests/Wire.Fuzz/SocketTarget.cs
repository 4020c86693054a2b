using Wire.Peers;
using Wire.Protocol;

namespace Wire.Fuzz;

/// <summary>
/// The bytes of sockets, accepted or opened, before and after the greeting. A code's high bits say where a packet is
/// cut in two.
/// </summary>
internal sealed class SocketTarget : HandshakeTarget
{
    private const Action Bytes = Action.Carrier;
    private const Action NewCaller = Action.Carrier + 1;
    private const Action Greet = Action.Carrier + 2;
    private const Action LargePacket = Action.Carrier + 3;
    private const Action UseOutgoing = Action.Carrier + 4;

    private MockStream _socket;

    public override Step[][] Seeds =>
    [
        [
            Do(Bytes, [.. MockStream.Header(12), 1, 2, 3]),
            Do(Bytes, new byte[9]),
            Do(NewCaller, 1),
            Do(Bytes, "GET / HTTP/1.1\r\n"u8.ToArray()),
        ],
        [Do(Action.FirstFlight), Do(Action.ThirdFlight, 3, 2), Do(Action.Authentic), Do(Action.Wait, 30)],
        [Do(Action.Authentic), Do(NewCaller), Do(Action.Repeat), Do(NewCaller), Do(Action.Authentic, 50, 1)],
        [Do(Greet), Do(LargePacket, 200), new((int)LargePacket | 0x30, 255), Do(Bytes, MockStream.Header(65_536))],
        [
            Do(Action.Dial),
            Do(Action.Wait, 60),
            Do(UseOutgoing),
            Do(Action.SecondFlight),
            Do(Action.Verdict),
            Do(Action.PacketWithLiveId, (byte)PacketType.UnknownAssociation, 1),
        ],
    ];

    protected override void Begin()
    {
        base.Begin();
        _socket = Node.Platform.Call(MockNode.EndpointOf(3));
    }

    protected override void Play(Step step)
    {
        switch ((Action)(step.Code & ActionMask))
        {
            case Bytes:
                _socket.Feed(step.Body);
                break;
            case NewCaller:
                _socket.HasHungUp |= (step[0] & 1) != 0;
                _socket = Node.Platform.Call(MockNode.EndpointOf(3));
                _socket.IsFull = (step[0] & 2) != 0;
                break;
            case Greet when Peer.OpenSocket():
                _socket = Peer.Socket;
                break;
            case LargePacket when _socket == Peer.Socket:
                Send(Peer.SealForSocket(Frame.Of(FrameType.Padding, [], new byte[(step[0] << 8) | step[1]])), step);
                break;
            case UseOutgoing:
                _socket = Node.Platform.Streams.FindLast(stream => stream.IsOutgoing) ?? _socket;
                break;
        }

        base.Play(step);
    }

    protected override void Send(byte[] packet, Step step)
    {
        byte[] framed = [.. MockStream.Header(packet.Length), .. packet];
        int sixteenths = step.Code >> 4;
        int cut = sixteenths < 8 ? sixteenths : framed.Length * sixteenths / 16;
        _socket.Feed(framed.AsSpan(0, cut));
        Node.Platform.Settle();
        _socket.Feed(framed.AsSpan(cut));
    }

    protected override IEnumerable<byte[]> Listen()
    {
        // After the greeting a packet is ciphertext, and could pass for any type.
        for (bool isPlain = true;
            _socket != Peer.Socket && _socket.TakePacket() is { } packet;
            isPlain &= Packet.TypeOf(packet) != PacketType.HelloResponse)
        {
            if (isPlain && (_socket.IsOutgoing || Packet.TypeOf(packet) != PacketType.FirstFlight))
            {
                yield return packet;
            }
        }
    }

    protected override byte[] Authentic(RawPeer peer) => peer.NextHello().Seal(peer.AssociationId, peer.Secrets);
}
