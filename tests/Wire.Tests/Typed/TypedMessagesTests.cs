using System.Buffers;
using System.Text;
using System.Text.Json.Serialization;

namespace Wire.Tests.Typed;

public sealed partial class TypedMessagesTests : IDisposable
{
    private static readonly IWireSerializer<Order> Orders = WireSerializer.Json(Shapes.Default.Order);
    private static readonly IWireSerializer<int> Numbers = WireSerializer.Json(Shapes.Default.Int32);

    private readonly CancellationTokenSource _deadline = new(TimeSpan.FromSeconds(60));
    private readonly WireNode _alice = WireNode.Start(new WireOptions { MaxQueuedBytes = 1_000, MaxMessageSize = 1_000_000 });
    private readonly WireNode _bob = WireNode.Start();

    private WireNodeHandle ToBob => _alice.GetHandle(_bob.Address);

    private CancellationToken Deadline => _deadline.Token;

    public void Dispose()
    {
        _alice.Dispose();
        _bob.Dispose();
        _deadline.Dispose();
    }

    [Theory]
    [InlineData(0, 3)]
    [InlineData(5, 100_000)]
    public async Task Value_arrives_on_the_lane_it_was_sent_on(int lane, int length)
    {
        var order = new Order(new string('é', length), 2, _alice.Address);
        await ToBob.Lane(lane).SendAsync(order, Orders, Deadline);

        var message = await _bob.ReceiveAsync(Deadline);
        (message.Lane, message.Read(Orders)).Should().Be((lane, order));
    }

    [Fact]
    public async Task Senders_that_wait_for_room_keep_their_own_bytes()
    {
        Order[] orders = [.. Enumerable.Range(0, 500).Select(count => new Order(new string('x', count), count))];
        Task[] sends = [.. orders.Select(order => ToBob.SendAsync(order, Orders, Deadline).AsTask())];
        sends.Should().Contain(send => !send.IsCompleted);

        foreach (var order in orders)
        {
            (await _bob.ReceiveAsync(Deadline)).Read(Orders).Should().Be(order);
        }

        await Task.WhenAll(sends);
    }

    [Fact]
    public async Task Each_request_gets_its_own_reply()
    {
        Task<int>[] replies = [.. Enumerable.Range(0, 200)
            .Select(count => ToBob.RequestAsync(new Order("tea", count), Orders, Numbers, Deadline).AsTask())];
        foreach (var _ in replies)
        {
            var request = await _bob.ReceiveAsync(Deadline);
            await request.ReplyAsync(request.Read(Orders).Count, Numbers, Deadline);
        }

        (await Task.WhenAll(replies)).Should().Equal(Enumerable.Range(0, 200));
    }

    [Fact]
    public async Task Inline_receiver_reads_and_replies()
    {
        var options = new WireOptions { InlineReceiver = message => message.TryReply(2 * message.Read(Numbers), Numbers) };
        await using var doubler = WireNode.Start(options);

        (await _alice.GetHandle(doubler.Address).RequestAsync(21, Numbers, Numbers, Deadline)).Should().Be(42);
    }

    [Theory]
    [InlineData("")]
    [InlineData("null")]
    [InlineData("hunter2")]
    [InlineData("""{"Item":"hunter2","Count":"hunter2"}""")]
    [InlineData("""{"Item":"tea","Count":1,"ShipTo":"hunter2"}""")]
    [InlineData("""{"Item":"tea","Count":1} hunter2""")]
    public async Task Payload_that_does_not_parse_fails_alone_and_is_not_quoted(string payload)
    {
        await ToBob.SendAsync(Encoding.UTF8.GetBytes(payload), Deadline);
        ToBob.TrySend(new Order("tea", 1), Orders).Should().BeTrue();

        var bad = await _bob.ReceiveAsync(Deadline);
        var failure = Assert.Throws<WireException>(() => bad.Read(Orders));
        failure.Error.Should().Be(WireError.InvalidPayload);
        failure.Message.Should().Contain(_alice.Id.ToString()).And.Contain(nameof(Order)).And.NotContain("hunter2");
        (await _bob.ReceiveAsync(Deadline)).Read(Orders).Should().Be(new Order("tea", 1));
    }

    [Fact]
    public async Task Reply_that_does_not_parse_fails_its_request_and_names_the_replier()
    {
        var reply = ToBob.RequestAsync(1, Numbers, Orders, Deadline).AsTask();
        await (await _bob.ReceiveAsync(Deadline)).ReplyAsync(2, Numbers, Deadline);

        var failure = await Assert.ThrowsAsync<WireException>(() => reply);
        failure.Error.Should().Be(WireError.InvalidPayload);
        failure.Message.Should().Contain(_bob.Id.ToString());
    }

    [Fact]
    public async Task Value_that_cannot_be_sent_throws_at_the_call_and_leaves_nothing_behind()
    {
        ToBob.Invoking(handle => { handle.SendAsync(new Order(new string('x', 1_000_000), 1), Orders).AsTask(); })
            .Should().Throw<ArgumentException>();
        ToBob.Invoking(handle => handle.TrySend(null, Orders)).Should().Throw<ArgumentNullException>();
        ToBob.Invoking(handle => handle.TrySend(1, new FailsHalfway())).Should().Throw<NotSupportedException>();
        await ToBob.SendAsync(7, Numbers, Deadline);

        (await _bob.ReceiveAsync(Deadline)).Payload.ToArray().Should().Equal("7"u8.ToArray());
    }

    [Fact]
    public void Serializing_allocates_nothing_once_warm()
    {
        var order = new Order("tea", 1);
        Wire.Typed.PooledPayload.Of(order, Orders).Dispose();

        long before = GC.GetAllocatedBytesForCurrentThread();
        for (int round = 0; round < 1_000; round++)
        {
            Wire.Typed.PooledPayload.Of(order, Orders).Dispose();
        }

        // Less than one object a round; a collection may empty the shared pool meanwhile.
        (GC.GetAllocatedBytesForCurrentThread() - before).Should().BeLessThan(8_000);
    }

    internal sealed record Order(string Item, int Count, NodeAddress ShipTo = null);

    [JsonSerializable(typeof(Order))]
    [JsonSerializable(typeof(int))]
    internal sealed partial class Shapes : JsonSerializerContext;

    private sealed class FailsHalfway : IWireSerializer<int>
    {
        public void Serialize(IBufferWriter<byte> writer, int value)
        {
            writer.Write("half"u8);
            throw new NotSupportedException();
        }

        public int Deserialize(ReadOnlySpan<byte> payload) => throw new NotSupportedException();
    }
}
