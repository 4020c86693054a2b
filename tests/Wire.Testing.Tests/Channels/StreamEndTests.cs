using Wire.Testing.Tests.FieldFaults;
using static Wire.Testing.Tests.Channels.Scene;

namespace Wire.Testing.Tests.Channels;

/// <summary>Aborts and disposal, and what each side then sees.</summary>
public class StreamEndTests
{
    private const long LargestCode = (1L << 62) - 1;

    private static readonly Link Lossy = Stage.OnlyUdp with { Loss = 0.2, Reordering = 0.2 };

    [Theory]
    [InlineData(true, 0)]
    [InlineData(true, LargestCode)]
    [InlineData(false, 7)]
    public Task Aborted_writes_fail_the_peers_reads_with_the_code(bool byOpener, long code) => PlayAsync(Lossy, async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();
        (WireStream writer, WireStream reader) = byOpener ? (near, far) : (far, near);
        Task writing = writer.WriteBytesAsync(TooMuch);
        await reader.ShouldYieldAsync(10);
        Task reading = reader.ReadToEndAsync();

        writer.Abort(WireAbortDirection.Write, code);
        writer.Abort(WireAbortDirection.Write, 99);
        writer.CompleteWrites();

        await AllShouldBeAbortedAsync(code, writing, writer.WritesClosed, reading, reader.ReadsClosed);
        await AllShouldBeAbortedAsync(code, writer.WriteBytesAsync(1), reader.ReadOneAsync());
        await Task.WhenAll(reader.WriteBytesAsync(5_000, completeWrites: true), writer.ShouldEndAfterAsync(5_000));
    });

    [Theory]
    [InlineData(true, 7)]
    [InlineData(false, LargestCode)]
    public Task Aborted_reads_fail_the_peers_writes_with_the_code(bool byOpener, long code) => PlayAsync(Lossy, async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();
        (WireStream reader, WireStream writer) = byOpener ? (near, far) : (far, near);
        Task writing = writer.WriteBytesAsync(TooMuch);
        await reader.ShouldYieldAsync(10);

        reader.Abort(WireAbortDirection.Read, code);

        await AllShouldBeAbortedAsync(code, reader.ReadOneAsync(), reader.ReadsClosed, writing, writer.WritesClosed);
        await writer.WriteBytesAsync(1).ShouldBeAbortedAsync(code);
        await Task.WhenAll(reader.WriteBytesAsync(5_000, completeWrites: true), writer.ShouldEndAfterAsync(5_000));
    });

    [Fact]
    public Task Code_of_an_abort_outlasts_the_disposal_that_follows_it() => PlayAsync(Lossy, async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();
        Task pending = far.ReadOneAsync();

        far.Abort(WireAbortDirection.Both, 5);
        far.Dispose();

        await AllShouldBeAbortedAsync(5, pending, near.ReadOneAsync(), near.WritesClosed);
    });

    [Fact]
    public Task Code_of_an_abort_reaches_the_peer_when_the_node_is_disposed_next() => PlayAsync(async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();

        near.Abort(WireAbortDirection.Both, 5);
        await scene.Alice.Node.DisposeAsync();

        await AllShouldBeAbortedAsync(5, far.ReadOneAsync(), far.WritesClosed);
    });

    [Fact]
    public Task Abort_leaves_a_direction_that_has_ended_as_it_is() => PlayAsync(async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();
        await near.WriteBytesAsync(100, completeWrites: true);
        await near.WritesClosed;

        near.Abort(WireAbortDirection.Both, 5);

        await far.WritesClosed.ShouldBeAbortedAsync(5);
        await far.ShouldEndAfterAsync(100);
    });

    [Fact]
    public Task Disposal_sends_what_was_written_and_then_ends_it() => PlayAsync(Lossy, async scene =>
    {
        WireStream near = await scene.Peer.OpenStreamAsync(Name);
        await near.WriteBytesAsync(90_000);
        near.Dispose();
        near.Abort(WireAbortDirection.Both, 5);
        await scene.Seconds(100);

        WireStream far = await scene.Listener.AcceptAsync();

        await far.ShouldEndAfterAsync(90_000);
        await near.WritesClosed;
        await far.WriteBytesAsync(1).ShouldBeAbortedAsync(0);
    });

    [Fact]
    public Task Answer_arrives_whole_though_its_writer_left_the_question_unread() => PlayAsync(Lossy, async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();
        Task asking = near.WriteBytesAsync(TooMuch);

        await far.WriteBytesAsync(50_000);
        await far.DisposeAsync();

        await asking.ShouldBeAbortedAsync(0);
        await near.ShouldEndAfterAsync(50_000);
    });

    [Theory]
    [InlineData(0, false, false)]
    [InlineData(10, false, true)]
    [InlineData(1_000_000, false, false)]
    [InlineData(1_000_000, true, false)]
    [InlineData(1_000_000, false, true)]
    public Task Disposed_stream_arrives_whole_when_its_node_or_association_ends_next(int size, bool udpIsBlocked, bool closes) =>
        PlayAsync(Stage.Slow with { BlocksUdp = udpIsBlocked, Loss = 0.02 }, async scene =>
        {
            Task reading = ReadAsync();
            await using (WireStream near = await scene.Peer.OpenStreamAsync(Name))
            {
                await near.WriteBytesAsync(size);
            }

            await (closes ? scene.Peer.CloseAsync() : scene.Alice.Node.DisposeAsync().AsTask());

            await reading;

            async Task ReadAsync() => await (await scene.Listener.AcceptAsync()).ShouldEndAfterAsync(size);
        });

    [Fact]
    public Task Stream_that_arrived_whole_can_be_accepted_and_read_after_its_writer_has_left() => PlayAsync(async scene =>
    {
        WireStream near = await scene.Peer.OpenStreamAsync(Name);
        await near.WriteBytesAsync(80_000);
        near.Dispose();
        await scene.Alice.Node.DisposeAsync();
        await near.WritesClosed.ShouldBeCutAsync(WireError.Stopped);
        await scene.Seconds(100);

        await (await scene.Listener.AcceptAsync()).ShouldEndAfterAsync(80_000);
    });

    [Fact]
    public Task Bytes_that_were_acknowledged_can_be_read_after_the_readers_node_is_disposed() => PlayAsync(async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();
        await near.WriteBytesAsync(20_000, completeWrites: true);
        await near.WritesClosed;

        await scene.Bob.Node.DisposeAsync();

        await far.ShouldEndAfterAsync(20_000);
    });

    [Fact]
    public Task Disposal_during_calls_fails_them_and_does_not_read_as_an_end() => PlayAsync(async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();
        Task reading = near.ReadOneAsync(), writing = near.WriteBytesAsync(TooMuch);
        await scene.ShouldWaitAsync(Task.WhenAny(reading, writing));

        near.Dispose();
        near.Dispose();

        await AllShouldBeAbortedAsync(0, reading, writing, far.ReadToEndAsync());
        (near.CanRead, near.CanWrite).Should().Be((false, false));
        await Assert.ThrowsAsync<ObjectDisposedException>(near.ReadOneAsync);
        await Assert.ThrowsAsync<ObjectDisposedException>(() => near.WriteBytesAsync(1));
    });

    [Theory]
    [InlineData(WireError.Stopped, WireError.PeerLeft)]
    [InlineData(WireError.Closed, WireError.PeerGaveUp)]
    public Task Open_stream_is_cut_after_its_bytes_when_its_association_is_ended(WireError here, WireError there) =>
        PlayAsync(async scene =>
        {
            (WireStream near, WireStream far) = await scene.OpenAsync();
            Task reading = near.ReadOneAsync();
            await near.WriteBytesAsync(20_000);

            double taken = await scene.TimeAsync(
                () => here == WireError.Closed ? scene.Peer.CloseAsync() : scene.Alice.Node.DisposeAsync().AsTask());

            taken.Should().BeLessThan(1, "an open stream with nothing queued is not waited for");
            await reading.ShouldBeCutAsync(here);
            await near.WriteBytesAsync(1).ShouldBeCutAsync(here);
            await far.ShouldYieldAsync(20_000);
            await far.ReadOneAsync().ShouldBeCutAsync(there);
            await far.ReadAsync(Memory<byte>.Empty).AsTask().ShouldBeCutAsync(there);
            await far.WriteBytesAsync(1).ShouldBeCutAsync(there);
        });

    [Fact]
    public Task Stream_whose_last_bytes_outlast_the_linger_is_cut_and_not_ended() =>
        PlayAsync(Stage.Clear with { BitsPerSecond = 100_000 }, async scene =>
        {
            (WireStream near, WireStream far) = await scene.OpenAsync();
            await near.WriteBytesAsync(90_000);
            near.Dispose();

            (await scene.TimeAsync(() => scene.Alice.Node.DisposeAsync().AsTask())).Should().BeInRange(3, 5);

            await near.WritesClosed.ShouldBeCutAsync(WireError.Stopped);
            await far.ReadToEndAsync().ShouldBeCutAsync(WireError.PeerLeft);
        });

    [Fact]
    public Task Handle_opens_new_streams_after_a_close() => PlayAsync(async scene =>
    {
        await scene.OpenAsync();
        await scene.Peer.CloseAsync();

        (WireStream near, WireStream far) = await scene.OpenAsync();

        await near.ShouldCarryAsync(far, 100);
        scene.Alice.Associations.Should().Be(2);
    });

    [Fact]
    public Task Stopping_to_receive_refuses_new_streams_and_keeps_open_ones() => PlayAsync(async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();

        await scene.Bob.Node.StopReceivingAsync();

        await (await scene.Peer.OpenStreamAsync(Name)).ReadOneAsync().ShouldBeCutAsync(WireError.NoService);
        await Task.WhenAll(near.ShouldCarryAsync(far, 300_000), far.ShouldCarryAsync(near, 300_000));
    });

    private static Task AllShouldBeAbortedAsync(long code, params Task[] calls) =>
        Task.WhenAll(calls.Select(call => call.ShouldBeAbortedAsync(code)));
}
