using Wire.Tests.Harness;

namespace Wire.Tests.Channels;

/// <summary>A stream's synchronous calls, which the simulator cannot run.</summary>
public class BlockingCallTests : StreamTest
{
    [NodeTheory, MemberData(nameof(BothBackEnds))]
    public async Task Blocking_reader_and_writer_work_side_by_side_at_both_ends(Platform.BackEnd backEnd)
    {
        Using = backEnd;
        (WireStream near, WireStream far) = await OpenAsync(NoBudget);
        byte[] sent = Payloads.Make(1, MiB);
        var echoed = new MemoryStream();

        await Task.WhenAll(
            OnOwnThread(() =>
            {
                near.WriteByte(sent[0]);
                near.Write(sent, 1, 999);
                near.Write(sent.AsSpan(1_000));
                near.Flush();
                near.CompleteWrites();
            }),
            OnOwnThread(() =>
            {
                far.CopyTo(far);
                far.Dispose();
            }),
            OnOwnThread(() =>
            {
                near.Read([]).Should().Be(0);
                echoed.WriteByte((byte)near.ReadByte());
                near.CopyTo(echoed, bufferSize: 777);
            }));

        new ReadOnlyMemory<byte>(echoed.ToArray()).ShouldBe(sent);
        near.ReadByte().Should().Be(-1);
    }

    [NodeFact]
    public async Task Read_timeout_throws_leaves_the_stream_good_and_spares_asynchronous_reads()
    {
        (WireStream near, WireStream far) = await OpenAsync();
        far.ReadTimeout = 20;

        Assert.Throws<IOException>(() => far.ReadByte()).InnerException.Should().BeOfType<TimeoutException>();

        Task<ReadOnlyMemory<byte>> reading = ReadToEndAsync(far);
        near.ReadTimeout = 100;
        Assert.Throws<IOException>(() => near.Read([]));
        await near.WriteAsync(Payloads.Make(1), completeWrites: true);
        (await reading).ShouldBe(Payloads.Make(1));
    }

    [NodeFact]
    public async Task Write_that_times_out_halfway_cuts_the_stream()
    {
        (WireStream near, WireStream far) = await OpenAsync(NoBudget);
        near.WriteTimeout = 20;

        Assert.Throws<IOException>(() => near.Write(new byte[MiB])).InnerException.Should().BeOfType<TimeoutException>();
        near.Dispose();

        await IsAborted(0, ReadToEndAsync(far));
    }

    [NodeTheory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task Blocked_calls_end_when_either_side_aborts(bool isOwnSide)
    {
        (WireStream near, WireStream far) = await OpenAsync(NoBudget);
        Task reading = OnOwnThread(() => near.ReadByte()), writing = OnOwnThread(() => near.Write(new byte[MiB]));
        await Eventually(() => near.Peer.QueuedBytes >= 64 * KiB);

        (isOwnSide ? near : far).Abort(WireAbortDirection.Both, 5);

        await Task.WhenAll(IsAborted(5, reading), IsAborted(5, writing));
    }

    [NodeFact]
    public async Task BeginWrite_does_not_wait_for_a_BeginRead()
    {
        (WireStream near, WireStream far) = await OpenAsync();
        Task echoing = far.CopyToAsync(far);
        byte[] buffer = new byte[3];

        Task<int> reading = Task.Factory.FromAsync(near.BeginRead, near.EndRead, buffer, 1, 2, null);
        await Task.Factory.FromAsync(near.BeginWrite, near.EndWrite, new byte[] { 6, 7, 8 }, 1, 1, null);

        (await reading).Should().Be(1);
        buffer.Should().Equal(0, 7, 0);
        near.CompleteWrites();
        await echoing;
    }

    [NodeFact]
    public async Task Blocking_disposal_of_stream_and_node_sends_what_was_written()
    {
        (TestNode alice, TestNode bob) = (Start(options => options.Linger = Patience), Start());
        using WireListener listener = bob.Node.Listen("file");
        byte[] sent = Payloads.Make(1, 2 * MiB);
        WireStream near = await alice.To(bob).OpenStreamAsync("file");

        Task writing = OnOwnThread(() =>
        {
            near.Write(sent);
            near.Dispose();
            alice.Node.Dispose();
        });

        (await ReadToEndAsync(await listener.AcceptAsync())).ShouldBe(sent);
        await Task.WhenAll(writing, near.WritesClosed);
    }

    private static Task OnOwnThread(Action action) =>
        Task.Factory.StartNew(action, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);
}
