using Wire.Testing.Tests.FieldFaults;
using static Wire.Testing.Tests.Channels.Scene;

namespace Wire.Testing.Tests.Channels;

/// <summary>Opening, reading and writing, as users of NetworkStream and QuicStream know them.</summary>
public class StreamCallTests
{
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public Task Opening_costs_no_round_trip_on_a_live_association(bool udpIsBlocked) =>
        PlayAsync(Distant with { BlocksUdp = udpIsBlocked }, async scene =>
        {
            await scene.Alice.ConnectAsync(scene.Bob);
            await scene.Seconds(1);
            double start = scene.Now;

            WireStream near = await scene.Peer.OpenStreamAsync(Name);
            scene.Now.Should().BeApproximately(start, 0.001);
            await near.WriteBytesAsync(64, completeWrites: true);
            WireStream far = await scene.Listener.AcceptAsync();
            await far.ShouldEndAfterAsync(64);
            await far.WriteBytesAsync(64, completeWrites: true);
            await near.ShouldEndAfterAsync(64);

            scene.Now.Should().BeApproximately(start + 0.1, 0.01, "all of it takes one round trip");
        });

    [Fact]
    public Task Streams_one_after_another_never_wait_for_slots() => PlayAsync(Distant, async scene =>
    {
        await scene.Alice.ConnectAsync(scene.Bob);
        await scene.Seconds(1);
        for (int count = 0; count < 400; count++)
        {
            double start = scene.Now;
            (WireStream near, WireStream far) = await scene.OpenAsync();
            scene.Now.Should().BeApproximately(start + 0.05, 0.01, $"stream {count} only has to travel");
            near.Dispose();
            far.Dispose();
        }
    });

    [Fact]
    public Task Accepting_side_may_speak_first() => PlayAsync(Distant, async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();

        (await scene.TimeAsync(() => far.ShouldCarryAsync(near, 10))).Should().BeLessThan(0.06);
        (near.Peer, near.Service).Should().Be((scene.Peer, Name));
        (far.Peer, far.Service).Should().Be((scene.Bob.HandleOf(scene.Alice), Name));
    });

    [Fact]
    public Task Both_nodes_open_streams_to_each_other_at_first_contact() => PlayAsync(async scene =>
    {
        using WireListener listener = scene.Alice.Node.Listen(Name);
        Task<WireStream> opening = scene.Bob.HandleOf(scene.Alice).OpenStreamAsync(Name).AsTask();
        (WireStream near, WireStream far) = await scene.OpenAsync();

        await near.ShouldCarryAsync(far, 100);
        await (await opening).ShouldCarryAsync(await listener.AcceptAsync(), 200);
    });

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    [InlineData(200_000)]
    public Task Half_closed_stream_still_carries_the_other_way(int size) => PlayAsync(async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();

        await Task.WhenAll(near.WriteBytesAsync(size, completeWrites: true), far.ShouldEndAfterAsync(size));
        await Task.WhenAll(near.WritesClosed, far.ReadsClosed);

        (await far.ReadOneAsync()).Should().Be(0, "the end can be read again");
        await Assert.ThrowsAsync<InvalidOperationException>(() => near.WriteBytesAsync(1));
        near.CompleteWrites();
        await scene.ShouldWaitAsync(Task.WhenAny(near.ReadsClosed, far.WritesClosed), seconds: 100);
        await far.ShouldCarryAsync(near, 100_000);
    });

    [Fact]
    public Task Completing_during_a_write_ends_the_stream_after_that_write() => PlayAsync(async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();
        Task writing = near.WriteBytesAsync(TooMuch);
        await scene.ShouldWaitAsync(writing);

        near.CompleteWrites();

        await Task.WhenAll(writing, far.ShouldEndAfterAsync(TooMuch));
    });

    [Fact]
    public Task WritesClosed_waits_for_the_peer_and_ReadsClosed_for_the_reader() => PlayAsync(async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();
        scene.Stage.Network.SetLinks(Stage.Cut);
        await near.WriteBytesAsync(10, completeWrites: true);
        await scene.ShouldWaitAsync(near.WritesClosed);

        scene.Stage.Network.SetLinks(Stage.Clear);
        await near.WritesClosed;
        await scene.ShouldWaitAsync(far.ReadsClosed);
        await far.ShouldYieldAsync(10);
        await far.ReadsClosed;
    });

    [Fact]
    public Task Read_returns_what_has_come_without_filling_its_buffer() => PlayAsync(async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();
        byte[] buffer = [9, 9, 9, 9, 9, 9];
        Task<int> reading = far.ReadAsync(buffer, 1, 4);

        await near.WriteAsync(new byte[] { 1, 2, 3, 4 }.AsMemory(1, 2));

        (await reading).Should().Be(2);
        buffer.Should().Equal(9, 2, 3, 9, 9, 9);
    });

    [Theory]
    [InlineData(0)]
    [InlineData(1 << 20)]
    public Task Zero_byte_read_waits_for_bytes_or_the_end_and_takes_none(long budget) =>
        PlayAsync(new WireOptions { ReceiveBudget = budget }, async scene =>
        {
            (WireStream near, WireStream far) = await scene.OpenAsync();
            Task<int> waiting = far.ReadAsync(Memory<byte>.Empty).AsTask();
            await near.WriteBytesAsync(0);
            await scene.ShouldWaitAsync(waiting);

            await near.WriteBytesAsync(5);
            (await waiting).Should().Be(0);
            far.ReadAsync(Memory<byte>.Empty).AsTask().IsCompletedSuccessfully.Should().BeTrue("the bytes are still there");
            await far.ShouldYieldAsync(5);

            waiting = far.ReadAsync(Memory<byte>.Empty).AsTask();
            await scene.ShouldWaitAsync(waiting);
            near.CompleteWrites();
            (await waiting).Should().Be(0);
        });

    [Fact]
    public Task Cancelled_reads_lose_no_byte() => PlayAsync(Stage.Slow, async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();
        Task writing = near.WriteBytesAsync(300_000, completeWrites: true);
        (byte[] buffer, int filled, int cancellations) = (new byte[300_001], 0, 0);
        while (!far.ReadsClosed.IsCompleted)
        {
            CancellationToken token = scene.CancelledAfter(scene.Simulation.Random.Next(3) * 0.001);
            try
            {
                filled += await far.ReadAsync(buffer.AsMemory(filled), token);
            }
            catch (OperationCanceledException exception) when (exception.CancellationToken == token)
            {
                cancellations++;
            }
        }

        await writing;
        buffer[..filled].ShouldBeBytes(300_000);
        cancellations.Should().BeGreaterThan(10);
    });

    [Fact]
    public Task Call_with_a_cancelled_token_does_nothing() => PlayAsync(async scene =>
    {
        var cancelled = new CancellationToken(canceled: true);
        (WireStream near, WireStream far) = await scene.OpenAsync();
        await near.WriteBytesAsync(3);
        await scene.Seconds(1);

        await near.WriteAsync(new byte[7], completeWrites: true, cancelled).AsTask().ShouldBeCancelledAsync();
        await far.ReadAsync(new byte[1], cancelled).AsTask().ShouldBeCancelledAsync();
        await scene.Peer.OpenStreamAsync(Name, cancelled).AsTask().ShouldBeCancelledAsync();

        await far.ShouldYieldAsync(3);
        await near.ShouldCarryAsync(far, 5);
        await scene.ShouldWaitAsync(scene.Listener.AcceptAsync().AsTask());
    });

    [Fact]
    public Task Write_that_is_cancelled_before_it_queued_a_byte_leaves_the_stream_good() =>
        PlayAsync(new WireOptions { MaxQueuedBytes = 1_000 }, async scene =>
        {
            (WireStream near, WireStream far) = await scene.OpenAsync();
            scene.Stage.Network.SetLinks(Stage.Cut);
            await near.WriteBytesAsync(1_000);

            await near.WriteAsync(new byte[7], scene.CancelledAfter(1)).AsTask().ShouldBeCancelledAsync();

            scene.Stage.Network.SetLinks(Stage.Clear);
            near.CompleteWrites();
            await far.ShouldEndAfterAsync(1_000);
        });

    [Fact]
    public Task Write_that_is_cancelled_halfway_cuts_its_direction_alone() => PlayAsync(async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();

        await near.WriteAsync(Bytes(TooMuch), scene.CancelledAfter(1)).AsTask().ShouldBeCancelledAsync();
        near.CompleteWrites();

        await far.ReadToEndAsync().ShouldBeAbortedAsync(0);
        await far.ShouldCarryAsync(near, 10);
    });

    [Fact]
    public Task One_reader_works_beside_one_writer_and_a_second_of_either_is_refused() => PlayAsync(async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();
        Task reading = near.ShouldEndAfterAsync(TooMuch), writing = near.WriteBytesAsync(TooMuch, completeWrites: true);

        await Assert.ThrowsAsync<InvalidOperationException>(near.ReadOneAsync);
        await Assert.ThrowsAsync<InvalidOperationException>(() => near.WriteBytesAsync(1));

        await far.CopyToAsync(far);
        far.CompleteWrites();
        await Task.WhenAll(reading, writing);
    });

    [Fact]
    public Task Blocking_read_in_a_simulation_throws_instead_of_hanging() => PlayAsync(async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();

        Assert.Throws<InvalidOperationException>(() => far.ReadByte());

        near.WriteByte(7);
        await scene.Seconds(1);
        far.ReadByte().Should().Be(7);
    });

    [Fact]
    public Task Bad_arguments_and_seeking_throw_and_harm_nothing() => PlayAsync(async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();

        (near.CanRead, near.CanWrite, near.CanSeek, near.CanTimeout).Should().Be((true, true, false, true));
        (near.ReadTimeout, near.WriteTimeout).Should().Be((Timeout.Infinite, Timeout.Infinite));
        Action[] seeks = [() => _ = near.Length, () => near.Position = 0, () => near.Seek(0, SeekOrigin.Begin), () => near.SetLength(0)];
        Assert.All(seeks, seek => Assert.Throws<NotSupportedException>(seek));
        Action[] misuses =
        [
            () => near.Write(null, 0, 0),
            () => near.Write(new byte[1], 1, 1),
            () => _ = near.Read(new byte[1], -1, 1),
            () => near.ReadTimeout = 0,
            () => near.WriteTimeout = -2,
            () => near.Abort(0, 1),
            () => near.Abort((WireAbortDirection)4, 1),
            () => near.Abort(WireAbortDirection.Both, -1),
            () => near.Abort(WireAbortDirection.Both, 1L << 62),
        ];
        Assert.All(misuses, misuse => Assert.ThrowsAny<ArgumentException>(misuse));

        await Task.WhenAll(near.ShouldCarryAsync(far, 10), far.ShouldCarryAsync(near, 10));
    });
}
