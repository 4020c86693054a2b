using Wire.Diagnostics;
using Wire.Protocol;
using Wire.Streams;
using Wire.Tests.Harness;
using Wire.Tests.Hostile;

namespace Wire.Tests.Streams;

/// <summary>A sending half and a receiving half, joined by hand, with no node and no carrier.</summary>
public sealed class StreamPairTests : IOutboxOwner, IMessageSink
{
    private const int PeersLimit = 100_000;

    private readonly Bench _bench = new();
    private readonly Outbox _outbox;
    private readonly OutgoingStreams _outgoing;
    private readonly IncomingStreams _incoming;
    private readonly List<(byte[] Payload, Action Read)> _delivered = [];
    private readonly List<UndeliveredMessage> _handedBack = [];

    public StreamPairTests()
    {
        _outbox = new Outbox(_bench.Context, this, _bench.Task, new());
        _outgoing = new OutgoingStreams(_outbox, new TrafficCounters(), PeersLimit);
        _incoming = new IncomingStreams(_bench.Context, new BudgetShare(new ReceiveBudget(0), _bench.Task), this, new TrafficCounters());
    }

    NodeAddress IOutboxOwner.Address { get; } = new(default, MockNode.EndpointOf(1));

    bool IMessageSink.IsRefusing => false;

    [Fact]
    public void Chunks_that_come_backwards_and_twice_give_each_message_once_and_in_order()
    {
        byte[][] messages = [.. Enumerable.Range(1, 20).Select(number => Payloads.Make(number, 700))];
        Send(messages);

        List<(Chunk Chunk, byte[] Frame)> chunks = TakeChunks();
        chunks.Reverse();
        chunks.Concat(chunks).ToList().ForEach(chunk => Receive(chunk.Frame));
        ReturnStatus();

        _delivered.Select(message => message.Payload).Should().BeEquivalentTo(messages, options => options.WithStrictOrdering());
        _outbox.QueuedBytes.Should().Be(0);
    }

    [Fact]
    public void What_a_closed_socket_took_goes_again_from_the_peers_offset()
    {
        Send(new byte[3_000]);
        List<(Chunk Chunk, byte[] Frame)> bySocket = TakeChunks(Carrier.Tcp);
        Receive(bySocket[0].Frame);
        ReturnStatus();

        _outgoing.ResendWhatSocketTook();

        List<(Chunk Chunk, byte[] Frame)> again = TakeChunks();
        again[0].Chunk.Offset.Should().Be(bySocket[1].Chunk.Offset);
        again.ForEach(chunk => Receive(chunk.Frame));
        _delivered.Should().ContainSingle();
    }

    [Fact]
    public void Sender_stops_at_its_credit_until_messages_are_read()
    {
        Send([.. Enumerable.Repeat(new byte[1_020], 40)]);
        TakeChunks().ForEach(chunk => Receive(chunk.Frame));
        ReturnStatus();
        TakeChunks().Should().BeEmpty();
        _delivered.Should().HaveCount(StreamLayout.Allowance / 1_024);

        _delivered.ForEach(message => message.Read());
        ReturnStatus();

        TakeChunks().ForEach(chunk => Receive(chunk.Frame));
        _delivered.Should().HaveCount(40);
    }

    [Fact]
    public void Only_messages_that_left_whole_may_have_arrived()
    {
        Send(new byte[20_000], new byte[20_000], new byte[10]);
        TakeChunks();

        _outbox.HandBackAll(Errors.Stopped(), _outgoing.SentUpTo, withSenders: true);

        _handedBack.Select(message => message.MayHaveArrived).Should().Equal(true, false, false);
    }

    void IOutboxOwner.HandBack(IEnumerable<UndeliveredMessage> messages) => _handedBack.AddRange(messages);

    bool IMessageSink.Keeps(int stream) => true;

    void IMessageSink.Deliver(int stream, in MessageHeader header, ReadOnlySpan<byte> payload, byte[] owned, Credit credit)
    {
        int extent = header.Extent;
        _delivered.Add((payload.ToArray(), () => credit.OnRead(extent)));
    }

    void IMessageSink.DeliverUnreliable(ReadOnlySpan<byte> payload) => throw new NotSupportedException();

    private void Send(params byte[][] messages)
    {
        foreach (byte[] message in messages)
        {
            _outbox[0].TrySend(new MessageHeader(MessageKind.Message, message.Length), message).Should().BeTrue();
        }

        _outbox.Refresh();
        _outgoing.Refresh();
    }

    private List<(Chunk Chunk, byte[] Frame)> TakeChunks(Carrier carrier = Carrier.Udp)
    {
        List<(Chunk, byte[])> chunks = [];
        for (byte[] packet = new byte[1_000]; ;)
        {
            var writer = new FrameWriter(packet);
            if (!_outgoing.TryWrite(ref writer, carrier, Traffic.All, out Chunk chunk))
            {
                return chunks;
            }

            chunks.Add((chunk, packet[..writer.Length]));
        }
    }

    private void Receive(byte[] data)
    {
        new FrameReader(data).TryReadFrame(out _, out FrameReader frame);
        _incoming.OnData(ref frame, Carrier.Udp, roundTrip: 0, now: 0);
    }

    private void ReturnStatus()
    {
        _incoming.Run(roundTrip: 0, now: 0);
        byte[] packet = new byte[100];
        var writer = new FrameWriter(packet);
        _incoming.WriteStatus(ref writer);
        new FrameReader(packet.AsSpan(0, writer.Length)).TryReadFrame(out _, out FrameReader frame);
        _outgoing.OnStatus(ref frame, Carrier.Udp);
    }
}
