using Wire.Protocol;
using Wire.Streams.Channels;
using Wire.Testing.Tests.FieldFaults;

namespace Wire.Testing.Tests.Channels;

/// <summary>What many stalled streams and requests cost, and what they leave for the others.</summary>
public class CrowdTests
{
    private const int MiB = 1 << 20;

    private static readonly byte[] Large = new byte[2 * MiB];

    [Theory]
    [InlineData(16, 0)]
    [InlineData(400, 0)]
    [InlineData(40, 10)]
    public Task Stream_keeps_much_of_its_rate_beside_stalled_ones(int stalled, int headerSize) => Stage.RunAsync(
        async stage =>
        {
            stage.Network.SetLinks(new Link { Delay = TimeSpan.FromMilliseconds(25), BitsPerSecond = 100_000_000 });
            (Actor client, Actor server) = stage.StartPair(new() { ReceiveBudget = 32 * MiB, MaxQueuedBytes = MiB });
            WireListener listener = server.Node.Listen("x");
            await TransferAsync();
            TimeSpan alone = await TransferAsync();

            for (int count = 0; count < stalled; count++)
            {
                _ = WriteUntilCutAsync(await client.HandleOf(server).OpenStreamAsync("x"));
                await (await listener.AcceptAsync()).ReadExactlyAsync(new byte[headerSize]);
            }

            await stage.Seconds(10);
            server.Node.Local.Budget.Held.Should().BeGreaterThan(4 * MiB, "the stalled streams have all that they can get");
            (await TransferAsync()).Should().BeLessThan(alone * 2.5);

            async Task<TimeSpan> TransferAsync()
            {
                TimeSpan start = stage.Simulation.Elapsed;
                await using WireStream writer = await client.HandleOf(server).OpenStreamAsync("x"), reader = await listener.AcceptAsync();
                await Task.WhenAll(writer.WriteAsync(Large, completeWrites: true).AsTask(), reader.CopyToAsync(Stream.Null));
                return stage.Simulation.Elapsed - start;
            }
        },
        seeds: 1);

    [Fact]
    public Task Peer_that_reads_nothing_holds_a_small_segment_for_each_further_stream() => Stage.RunAsync(
        async stage =>
        {
            Actor client = stage.Start(new() { ReceiveBudget = 0 }), server = stage.Start(new() { MaxQueuedBytes = 128 * 1024 });
            WireListener listener = server.Node.Listen("x");
            for (int count = 0; count < 300; count++)
            {
                await client.HandleOf(server).OpenStreamAsync("x");
                _ = WriteUntilCutAsync(await listener.AcceptAsync());
            }

            await stage.Seconds(1);
            server.HandleOf(client).QueuedBytes.Should().BeInRange(300 * 4096, MiB + (300 * 4096));
        },
        seeds: 1);

    [Fact]
    public Task Last_unread_bytes_count_for_the_large_segments_that_they_keep() => Stage.RunAsync(
        async stage =>
        {
            Actor client = stage.Start(new() { ReceiveBudget = 0 }), server = stage.Start(new() { MaxQueuedBytes = 128 * 1024 });
            WireListener listener = server.Node.Listen("x");
            for (int count = 0; count < 40; count++)
            {
                WireStream reader = await client.HandleOf(server).OpenStreamAsync("x"), writer = await listener.AcceptAsync();
                _ = WriteUntilCutAsync(writer, 40_000);
                await reader.ReadExactlyAsync(new byte[38_000]);
            }

            // Streams that got a whole queue's room would each have 64 KiB for their last 2,000 bytes.
            StreamMailbox streams = server.HandleOf(client).Peer.Outbox.Streams.Mailbox;
            (streams.QueuedMemory - streams.QueuedBytes).Should().BeInRange(4 * 65_536, 16 * 65_536);
        },
        seeds: 1);

    [Fact]
    public Task Requests_overlap_beside_a_stuck_service_and_a_long_request() => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(new Link { Delay = TimeSpan.FromMilliseconds(25) });
        (Actor client, Actor server) = stage.StartPair(new() { ReceiveBudget = 32 * MiB });
        (WireService stuck, WireService busy) = (client.HandleOf(server).Service("stuck"), client.HandleOf(server).Service("busy"));
        server.Node.Serve("stuck", async (_, _) => await new TaskCompletionSource().Task);
        server.Node.Serve("busy", async (request, token) =>
        {
            await stage.Seconds(request.Payload.Length == 5_000 ? 20 : 0.2);
            await request.ReplyAsync(default, token);
        });
        for (int count = 0; count < 80; count++)
        {
            stuck.TrySend(Large.AsSpan(0, 100_000));
            await stage.Seconds(0.02);
        }

        Task longRequest = busy.RequestAsync(Large.AsMemory(0, 5_000)).AsTask();
        await stage.Seconds(1);
        TimeSpan start = stage.Simulation.Elapsed;
        await Task.WhenAll(Enumerable.Range(0, 20).Select(_ => busy.RequestAsync(Large.AsMemory(0, 50_000)).AsTask()));

        (stage.Simulation.Elapsed - start).TotalSeconds.Should().BeLessThan(2, "one at a time they take at least 4 s");
        await longRequest;
    });

    [Fact]
    public Task Peer_cannot_pass_its_limit_of_streams_by_starting_over() => Stage.RunAsync(async stage =>
    {
        Actor client = stage.Start(), server = stage.Start(new() { MaxStreams = 4 });
        WireListener listener = server.Node.Listen("x");
        List<WireStream> accepted = [];
        _ = AcceptAllAsync();
        for (int round = 0; round < 20; round++)
        {
            await client.HandleOf(server).CloseAsync();
            for (int count = 0; count < 4; count++)
            {
                (await client.HandleOf(server).OpenStreamAsync("x")).CompleteWrites();
            }

            await stage.Seconds(0.1);
        }

        accepted.Should().HaveCount(4);
        accepted[0].Dispose();
        await stage.Seconds(0.1);
        accepted.Should().HaveCount(5, "the last association's streams have waited");

        async Task AcceptAllAsync()
        {
            await foreach (WireStream stream in listener.AcceptAllAsync())
            {
                accepted.Add(stream);
            }
        }
    });

    [Fact]
    public Task Waiting_requests_are_charged_for_their_state() => Stage.RunAsync(
        async stage =>
        {
            Actor client = stage.Start(), server = stage.Start(new() { ReceiveBudget = 8 * MiB });
            server.Node.Serve("slow", async (_, _) => await new TaskCompletionSource().Task);
            for (int id = 0; id < 50_000; id++)
            {
                Assert.True(client.HandleOf(server).Peer.Outbox.QueueFor("slow").TrySend(new(MessageKind.Request, 0, id), []));
            }

            await stage.Seconds(5);
            server.Node.Local.Services.Taken.Should().BeInRange(3_000, 2_048 + 128 + (server.Node.Local.Budget.Held / 256));
        },
        seeds: 1);

    private static async Task WriteUntilCutAsync(WireStream stream, int size = 2 * MiB)
    {
        try
        {
            await stream.WriteAsync(Large.AsMemory(0, size));
        }
        catch (IOException)
        {
            // The nodes stop at the end of the test.
        }
    }
}
