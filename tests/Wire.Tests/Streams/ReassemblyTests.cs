using CsCheck;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Streams;
using Wire.Tests.Hostile;

namespace Wire.Tests.Streams;

public sealed class ReassemblyTests
{
    [Theory]
    [InlineData(0)]
    [InlineData((1L << 32) - 5_000)]
    [InlineData(Packet.MaxNumber - 30_000)]
    public void Chunks_in_any_order_and_with_any_repeats_give_the_bytes_back(long origin) => Gen.Int.ForAll(
        seed =>
        {
            var random = new Random(seed);
            byte[] bytes = RandomBytes(random, 20_000);
            var pool = new BufferPool();
            var reassembly = new Reassembly(pool);
            List<byte> read = [];
            var chunks = Scramble(random, bytes.Length);
            foreach (Range chunk in chunks.Where(chunk =>
                chunk.Start.Value >= read.Count || chunk.End.Value > read.Count))
            {
                int start = Math.Max(chunk.Start.Value, read.Count);
                reassembly.Add(origin + start, bytes.AsSpan(start..chunk.End));
                while (reassembly.AdvanceTo(origin + read.Count) is { IsEmpty: false } next)
                {
                    read.AddRange(next);
                }
            }

            Assert.True(bytes.SequenceEqual(read) && reassembly.IsEmpty);
            reassembly.Release();
            Assert.Equal(0, pool.Outstanding);
        },
        cases: 100);

    [Fact]
    public void Any_number_of_gaps_costs_only_the_pages_that_they_fall_on()
    {
        var pool = new BufferPool();
        var reassembly = new Reassembly(pool);

        Enumerable.Range(0, 20_000).Reverse().ToList().ForEach(index => reassembly.Add(2 * index, [(byte)index]));

        pool.Outstanding.Should().Be(12);
        reassembly.AdvanceTo(1).Length.Should().Be(0);
        reassembly.AdvanceTo(600).ToArray().Should().Equal([300 % 256]);
    }

    [Theory]
    [InlineData(0, 200)]
    [InlineData((1L << 32) - 100, 1)]
    public void Stream_delivers_each_message_once_and_in_order_from_any_chunks(long origin, int cases)
    {
        using var node = new MockNode();
        Gen.Int.ForAll(
            seed =>
            {
                var random = new Random(seed);
                var sink = new Sink();
                var budget = new ReceiveBudget(256 << 20);
                var pool = new BufferPool();
                var stream = new ReceiveStream(0, new Credit(new BudgetShare(budget, node.Local)), sink, pool, 1 << 20);
                SkipTo(stream, origin);
                (MessageKind Kind, byte[] Payload)[] messages =
                    [.. Enumerable.Range(0, 12).Select(_ =>
                        ((MessageKind)random.Next(2), RandomBytes(random, random.Next(2_000) >> random.Next(11))))];
                byte[] bytes = [.. messages.SelectMany(message =>
                    (byte[])[.. Frame.Header(message.Payload.Length, message.Kind), .. message.Payload])];

                Array.ForEach(Scramble(random, bytes.Length), chunk => stream.Receive(origin + chunk.Start.Value, bytes.AsSpan(chunk)));

                Assert.Equal(messages.Select(message => (message.Kind, Convert.ToHexString(message.Payload))), sink.Messages);
                Assert.Equal((origin + bytes.Length, false, 0), (stream.Received, stream.IsMidMessage, pool.Outstanding));
            },
            cases);
    }

    /// <summary>Moves on in whole messages, which are not copied, so gigabytes take no time.</summary>
    private static void SkipTo(ReceiveStream stream, long origin)
    {
        byte[] filler = new byte[1 << 20];
        while (stream.Received < origin)
        {
            long left = origin - stream.Received;
            int extent = (int)Math.Min(left, Math.Min(filler.Length, (stream.Credit.Limit - stream.Received) / 2));
            extent -= left - extent is > 0 and < MessageHeader.MaxSize ? MessageHeader.MaxSize : 0;
            new MessageHeader(MessageKind.Reserved, extent - MessageHeader.MaxSize).Write(filler);
            stream.Receive(stream.Received, filler.AsSpan(0, extent));
            stream.Credit.OnArrived(extent, roundTrip: 1, now: 0);
            stream.UpdateCredit(roundTrip: 1, now: 0);
        }
    }

    private static byte[] RandomBytes(Random random, int count)
    {
        byte[] bytes = new byte[count];
        random.NextBytes(bytes);
        return bytes;
    }

    /// <summary>Two different ways of cutting the bytes up, shuffled together.</summary>
    private static Range[] Scramble(Random random, int length)
    {
        List<Range> chunks = [];
        for (int copy = 0; copy < 2; copy++)
        {
            for (int start = 0; start < length; start = chunks[^1].End.Value)
            {
                chunks.Add(start..Math.Min(length, start + 1 + (random.Next(5_000) >> random.Next(13))));
            }
        }

        return [.. chunks.OrderBy(_ => random.Next())];
    }

    private sealed class Sink : IMessageSink
    {
        public List<(MessageKind, string)> Messages { get; } = [];

        public bool IsRefusing => false;

        public void DeliverUnreliable(ReadOnlySpan<byte> payload) => throw new NotSupportedException();

        public bool Keeps(int stream) => Messages.Count % 2 == 0;

        public void Deliver(int stream, in MessageHeader header, ReadOnlySpan<byte> payload, byte[] owned, Credit credit)
        {
            credit.OnHandledByLoop(header.Extent);
            if (header.Kind != MessageKind.Reserved)
            {
                Messages.Add((header.Kind, Convert.ToHexString(owned ?? payload)));
            }
        }
    }
}
