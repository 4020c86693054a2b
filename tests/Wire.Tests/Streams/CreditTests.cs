using Wire.Primitives;
using Wire.Protocol;
using Wire.Streams;
using Wire.Tests.Harness;

namespace Wire.Tests.Streams;

/// <summary>One stream with the default budget, fed by a sender that is scripted a round trip at a time.</summary>
public sealed class CreditTests : IMessageSink
{
    private const long RoundTrip = 150 * Time.Millisecond;
    private const int Datagram = 1_400;
    private const int Extent = 256 * 1024;

    /// <summary>What 500 Mbit/s carry in the round trip.</summary>
    private const int PathBytes = 9_375_000;

    private readonly byte[] _twoMessages = new byte[2 * Extent];
    private readonly BufferPool _pool = new();
    private readonly ReceiveBudget _budget = new(new WireOptions().ReceiveBudget);
    private readonly ReceiveStream _stream;
    private long _now = Time.Second;

    public CreditTests()
    {
        new Random(1).NextBytes(_twoMessages.AsSpan(0, Extent));
        new MessageHeader(MessageKind.Message, Extent - MessageHeader.MinSize).Write(_twoMessages);
        _twoMessages.AsSpan(0, Extent).CopyTo(_twoMessages.AsSpan(Extent));
        _stream = new ReceiveStream(0, new Credit(new BudgetShare(_budget, new Bench().Task)), this, _pool, Extent);
    }

    bool IMessageSink.IsRefusing => false;

    [Theory]
    [InlineData(2)]
    [InlineData(3)]
    public void Credit_stays_a_round_trip_ahead_of_a_sender_that_multiplies_its_rate(int factor)
    {
        for (long flight = 12_000, sent = 0; sent < 8 * PathBytes; flight = Math.Min(flight * factor, PathBytes))
        {
            _stream.Credit.Limit.Should().BeGreaterThanOrEqualTo(sent + flight);
            PlayRound(Cut(sent, sent + flight));
            sent += flight;
        }
    }

    [Theory]
    [InlineData(0.01)]
    [InlineData(0.05)]
    public void Credit_stays_ahead_while_thousands_of_gaps_hold_the_in_order_offset_back(double loss)
    {
        var random = new Random(1);
        (long sent, long mostLag) = (0, 0);
        List<(long Offset, int Length, int Tries)> lost = [];
        for (long flight = 12_000; sent < 12 * PathBytes; flight = Math.Min(flight * 2, PathBytes))
        {
            _stream.Credit.Limit.Should().BeGreaterThanOrEqualTo(sent + flight);
            (long Offset, int Length, int Tries)[] chunks = [.. lost, .. Cut(sent, sent + flight).Select(c => (c.Offset, c.Length, 0))];
            random.Shuffle(chunks);
            var byFate = chunks.ToLookup(chunk => chunk.Tries < 3 && random.NextDouble() < loss);
            lost = [.. byFate[true].Select(chunk => chunk with { Tries = chunk.Tries + 1 })];
            PlayRound([.. byFate[false].Select(chunk => (chunk.Offset, chunk.Length))]);
            sent += flight;

            mostLag = Math.Max(mostLag, sent - _stream.Received);
            ((long)_pool.Outstanding * Reassembly.PageSize).Should().BeLessThan(_budget.Held + Extent);
        }

        PlayRound([.. lost.Select(chunk => (chunk.Offset, chunk.Length))]);
        mostLag.Should().BeGreaterThan(PathBytes);
        ((long)_stream.Messages, _stream.Received).Should().Be((sent / Extent, sent));
    }

    [Fact]
    public void Datagrams_that_overtake_and_overlap_a_sockets_large_chunks_spoil_nothing()
    {
        var random = new Random(1);
        PlayRound(Cut(0, StreamLayout.Allowance));
        while (_stream.Messages < 100)
        {
            long room = _stream.Credit.Limit - _stream.Received - Datagram;
            PlayRound([(_stream.Received + random.NextInt64(room), random.Next(Datagram)), (_stream.Received, 65_000)]);
        }

        _stream.Abandon();
        (_pool.Outstanding, _budget.Held, _budget.Claimed).Should().Be((0, 0L, 0L));
    }

    bool IMessageSink.Keeps(int stream) => false;

    void IMessageSink.Deliver(int stream, in MessageHeader header, ReadOnlySpan<byte> payload, byte[] owned, Credit credit)
    {
        Assert.True(payload.SequenceEqual(_twoMessages.AsSpan(MessageHeader.MinSize..Extent)));
        credit.OnHandledByLoop(header.Extent);
    }

    void IMessageSink.DeliverUnreliable(ReadOnlySpan<byte> payload) => throw new NotSupportedException();

    private static List<(long Offset, int Length)> Cut(long start, long end)
    {
        List<(long, int)> chunks = [];
        for (; start < end; start += Datagram)
        {
            chunks.Add((start, (int)Math.Min(Datagram, end - start)));
        }

        return chunks;
    }

    /// <summary>The chunks arrive evenly over one round trip.</summary>
    private void PlayRound(List<(long Offset, int Length)> chunks)
    {
        foreach ((long offset, int length) in chunks)
        {
            _now += RoundTrip / chunks.Count;
            Assert.True(_stream.Receive(offset, _twoMessages.AsSpan((int)(offset % Extent), length)));
            _stream.Credit.OnArrived(length, RoundTrip, _now);
            _stream.UpdateCredit(RoundTrip, _now);
        }
    }
}
