using Wire.Testing.Tests.FieldFaults;
using static Wire.Testing.Tests.Channels.Scene;

namespace Wire.Testing.Tests.Channels;

/// <summary>Accepting streams, and the bounds on their number.</summary>
public class ListenerTests
{
    private const int Backlog = 128;

    [Theory]
    [InlineData("nobody")]
    [InlineData("STREAM")]
    [InlineData("echo")]
    public Task Stream_with_no_listener_fails_in_one_round_trip(string name) => PlayAsync(Distant, async scene =>
    {
        using ServiceRegistration served = scene.Bob.Node.ServeEcho();
        await scene.Alice.ConnectAsync(scene.Bob);
        WireStream near = await scene.Peer.OpenStreamAsync(name);
        Task writing = near.WriteBytesAsync(TooMuch);

        (await scene.TimeAsync(() => near.ReadOneAsync().ShouldBeCutAsync(WireError.NoService))).Should().BeLessThan(0.11);

        await writing.ShouldBeCutAsync(WireError.NoService);
        await near.WritesClosed.ShouldBeCutAsync(WireError.NoService);
        scene.Peer.QueuedBytes.Should().Be(0);
    });

    [Fact]
    public Task Refused_stream_frees_its_slot_and_is_not_confirmed() => PlayAsync(new WireOptions { MaxStreams = 2 }, async scene =>
    {
        for (int count = 0; count < 200; count++)
        {
            WireStream refused = await scene.Peer.OpenStreamAsync("nobody");
            await refused.WriteBytesAsync(count % 2, completeWrites: true);
            await refused.WritesClosed.ShouldBeCutAsync(WireError.NoService);
        }

        (WireStream near, WireStream far) = await scene.OpenAsync();
        await near.ShouldCarryAsync(far, 10);
    });

    [Theory]
    [InlineData(1)]
    [InlineData(200)]
    public Task Opener_waits_at_MaxStreams_until_the_peer_disposes_one(int limit) =>
        PlayAsync(new WireOptions { MaxStreams = limit }, async scene =>
        {
            (WireStream near, WireStream far) = await scene.OpenAsync();
            for (int count = 1; count < limit; count++)
            {
                await scene.OpenAsync();
            }

            Task cancelled = scene.Peer.OpenStreamAsync(Name, scene.CancelledAfter(1)).AsTask();
            Task<WireStream> first = scene.Peer.OpenStreamAsync(Name).AsTask(), second = scene.Peer.OpenStreamAsync(Name).AsTask();
            await cancelled.ShouldBeCancelledAsync();
            near.Dispose();
            await scene.ShouldWaitAsync(first, seconds: 100);

            far.Dispose();

            await (await first).ShouldCarryAsync(await scene.Listener.AcceptAsync(), 10);
            await scene.ShouldWaitAsync(second);
            await scene.Alice.Node.DisposeAsync();
            await second.ShouldFailAsync(WireError.Stopped);
        });

    [Fact]
    public Task MaxStreams_counts_each_peer_and_each_direction_apart() => PlayAsync(new WireOptions { MaxStreams = 1 }, async scene =>
    {
        await scene.OpenAsync();
        using WireListener listener = scene.Alice.Node.Listen(Name);

        WireStream back = await scene.Bob.HandleOf(scene.Alice).OpenStreamAsync(Name);
        WireStream carols = await scene.Stage.Start().HandleOf(scene.Bob).OpenStreamAsync(Name);

        await back.ShouldCarryAsync(await listener.AcceptAsync(), 10);
        await carols.ShouldCarryAsync(await scene.Listener.AcceptAsync(), 10);
    });

    [Fact]
    public Task MaxStreams_holds_across_associations() => PlayAsync(new WireOptions { MaxStreams = 1 }, async scene =>
    {
        (_, WireStream old) = await scene.OpenAsync();
        await scene.Peer.CloseAsync();
        Task<(WireStream Near, WireStream Far)> opening = scene.OpenAsync();
        await scene.ShouldWaitAsync(opening);

        old.Dispose();

        (WireStream near, WireStream far) = await opening;
        await near.ShouldCarryAsync(far, 10);
    });

    [Fact]
    public Task Without_a_budget_a_peer_has_128_streams() => PlayAsync(new WireOptions { ReceiveBudget = 0 }, async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();
        for (int count = 1; count < 128; count++)
        {
            await scene.OpenAsync();
        }

        Task beyond = scene.Peer.OpenStreamAsync(Name).AsTask();
        await scene.ShouldWaitAsync(beyond);

        await Task.WhenAll(near.DisposeAsync().AsTask(), far.DisposeAsync().AsTask(), beyond);
    });

    [Theory]
    [InlineData(0)]
    [InlineData(50_000)]
    public Task Full_backlog_holds_up_only_its_own_name_and_peer(int written) =>
        PlayAsync(async scene =>
        {
            using WireListener lazy = scene.Bob.Node.Listen("lazy");
            await Task.WhenAll((await scene.OpenManyAsync(Backlog, "lazy")).Select(stream => stream.WriteBytesAsync(written)));
            Task beyond = scene.Peer.OpenStreamAsync("lazy").AsTask();
            await scene.ShouldWaitAsync(beyond);

            await scene.Stage.Start().HandleOf(scene.Bob).OpenStreamAsync("lazy");
            (WireStream near, WireStream far) = await scene.OpenAsync();
            await near.ShouldCarryAsync(far, 10);
            beyond.IsCompleted.Should().BeFalse();

            (await lazy.AcceptAsync()).Dispose();
            await beyond;
        });

    [Fact]
    public Task Opener_that_waits_fails_when_the_peer_dies() => PlayAsync(async scene =>
    {
        await scene.OpenManyAsync(Backlog);
        Task beyond = scene.Peer.OpenStreamAsync(Name).AsTask();
        await scene.ShouldWaitAsync(beyond);

        scene.Simulation.Crash(scene.Bob.Node);

        await beyond.ShouldFailAsync(WireError.PeerSilent);
    });

    [Fact]
    public Task Streams_that_are_aborted_before_they_are_accepted_leave_nothing() => PlayAsync(async scene =>
    {
        for (int count = 0; count < 4 * Backlog; count++)
        {
            WireStream near = await scene.Peer.OpenStreamAsync(Name);
            await near.WriteBytesAsync(100);
            await scene.Seconds(count % 2 * 0.01);
            near.Abort(WireAbortDirection.Both, 1);
        }

        await scene.Seconds(1);
        await scene.ShouldWaitAsync(scene.Listener.AcceptAsync().AsTask());
        scene.Bob.Node.Local.Budget.Claimed.Should().Be(0);
    });

    [Fact]
    public Task Opening_and_aborting_in_a_loop_starts_no_more_handlers_than_MaxStreams() =>
        PlayAsync(new WireOptions { MaxStreams = 5 }, async scene =>
        {
            for (int count = 0; count < 5; count++)
            {
                (WireStream near, WireStream far) = await scene.OpenAsync();
                near.Abort(WireAbortDirection.Both, 1);
                await far.ReadsClosed.ShouldBeAbortedAsync(1);
            }

            await scene.ShouldWaitAsync(scene.Peer.OpenStreamAsync(Name).AsTask());
        });

    [Fact]
    public Task Streams_are_accepted_in_order_and_a_cancelled_accept_loses_none() => PlayAsync(async scene =>
    {
        await scene.Listener.AcceptAsync(scene.CancelledAfter(1)).AsTask().ShouldBeCancelledAsync();
        foreach ((int index, WireStream near) in (await scene.OpenManyAsync(20)).Index())
        {
            await near.WriteBytesAsync(index, completeWrites: true);
        }

        for (int index = 0; index < 20; index++)
        {
            await (await scene.Listener.AcceptAsync()).ShouldEndAfterAsync(index);
        }
    });

    [Fact]
    public Task Disposed_listener_refuses_its_backlog_keeps_accepted_streams_and_frees_its_name() => PlayAsync(async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();
        WireStream waiting = await scene.Peer.OpenStreamAsync(Name);
        await waiting.WriteBytesAsync(10, completeWrites: true);
        await scene.ShouldWaitAsync(waiting.WritesClosed);

        scene.Listener.Dispose();

        await waiting.ReadOneAsync().ShouldBeCutAsync(WireError.NoService);
        await waiting.WritesClosed.ShouldBeCutAsync(WireError.NoService);
        await Assert.ThrowsAsync<ObjectDisposedException>(() => scene.Listener.AcceptAsync().AsTask());
        await near.ShouldCarryAsync(far, 10);
        using WireListener next = scene.Bob.Node.Listen(Name);
        scene.Listener.Dispose();
        await (await scene.Peer.OpenStreamAsync(Name)).ShouldCarryAsync(await next.AcceptAsync(), 10);
    });

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task Accepting_ends_with_the_listener_or_the_node(bool withNode) => PlayAsync(async scene =>
    {
        Task<int> counting = scene.Listener.AcceptAllAsync().CountAsync().AsTask();
        await scene.OpenManyAsync(3);
        await scene.ShouldWaitAsync(counting);
        Task accepting = scene.Listener.AcceptAsync().AsTask();

        await (withNode ? scene.Bob.Node.DisposeAsync() : scene.Listener.DisposeAsync());

        (await counting).Should().Be(3);
        await (withNode
            ? accepting.ShouldFailAsync(WireError.Stopped)
            : (Task)Assert.ThrowsAsync<ObjectDisposedException>(() => accepting));
    });
}
