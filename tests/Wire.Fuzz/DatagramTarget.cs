using Wire.Protocol;

namespace Wire.Fuzz;

/// <summary>The UDP port. A code's high bits choose the source address.</summary>
internal sealed class DatagramTarget : HandshakeTarget
{
    public override Step[][] Seeds =>
    [
        [
            Do(Action.Packet, Packet.Create(PacketType.Transport, 5, new byte[30])),
            Do(Action.Authentic),
            Do(Action.Repeat),
            Do(Action.Authentic, 20, 1),
        ],
        [Do(Action.Packet, FirstFlight.Create(5, new byte[145])), Do(Action.Carrier, 40)],
        [Do(Action.FirstFlight), Do(Action.Repeat), Do(Action.ThirdFlight, 3, 2), Do(Action.Authentic), Do(Action.Reflect, 1)],
        [Do(Action.Dial), Do(Action.SecondFlight, 32, 1), Do(Action.Verdict, 0), Do(Action.Wait, 30)],
        [
            Do(Action.Dial),
            Do(Action.PacketWithLiveId, [(byte)PacketType.Cookie, 2, .. new byte[16]]),
            Do(Action.PacketWithLiveId, (byte)PacketType.Reject, 2, 1, 2),
        ],
        [Do(Action.PacketWithLiveId, (byte)PacketType.UnknownAssociation, 0), Do(Action.Wait, 10)],

        // Early data: a packet that has no third flight yet, a crossing, and a fresh start that asks.
        [Do(Action.FirstFlight), Do(Action.ThirdFlight + Overtaken, 3, 16, 1), Do(Action.Repeat), Do(Action.Authentic)],
        [
            Do(Action.Dial),
            Do(Action.SecondFlight, 3, 16),
            Do(Action.Verdict, (byte)Outcome.Crossed, 1),
            Do(Action.SecondFlight, 3, 16),
            Do(Action.Authentic),
        ],
        [
            Do(Action.Dial),
            Do(Action.SecondFlight, 3, 16),
            Do(Action.Wait, 115),
            Do(Action.SecondFlight, 3, 16),
            Do(Action.Verdict, (byte)Outcome.Accepted, 16 + 4),
        ],
        [Do(Action.Dial), Do(Action.SecondFlight, 3, 16), Do(Action.FirstFlight), Do(Action.ThirdFlight, 3, 16, 16 + 4)],
    ];

    protected override void Play(Step step)
    {
        // A burst within one turn, which puts the node under load.
        for (int index = 0; (Action)(step.Code & ActionMask) == Action.Carrier && index < step[0] % 48; index++)
        {
            Node.Enqueue(MockNode.EndpointOf(10 + (index * step[1])), FirstFlight.Create(index, new byte[145]));
        }

        base.Play(step);
    }

    protected override void Send(byte[] packet, Step step) => Node.Deliver(MockNode.EndpointOf(3 + (step.Code >> 6)), packet);

    protected override IEnumerable<byte[]> Listen() => Node.TakeSentTo(MockNode.EndpointOf(3));

    protected override byte[] Authentic(RawPeer peer) => peer.Seal(Frame.Ping);
}
