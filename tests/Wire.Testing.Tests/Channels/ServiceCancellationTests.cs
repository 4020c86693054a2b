using Wire.Testing.Tests.FieldFaults;
using static Wire.Testing.Tests.Channels.Scene;

namespace Wire.Testing.Tests.Channels;

/// <summary>A handler's token says when its caller no longer waits.</summary>
public class ServiceCancellationTests
{
    [Theory]
    [InlineData(0, false)]
    [InlineData(0, true)]
    [InlineData(0.3, false)]
    public Task Cancellation_reaches_the_token_of_that_request_alone(double loss, bool udpIsBlocked) =>
        PlayAsync(Stage.Clear with { BlocksUdp = udpIsBlocked }, async scene =>
        {
            var service = new GatedService(scene.Bob.Node);
            WireService gated = scene.Peer.Service(GatedService.Name);
            Task<int> kept = gated.AskAsync(1);
            Task cancelled = gated.AskAsync(2, scene.CancelledAfter(5));
            await scene.Stage.UntilAsync(() => service.Started.Count == 2);
            scene.Stage.Network.SetLinks(Stage.Clear with { BlocksUdp = udpIsBlocked, Loss = loss });

            await cancelled.ShouldBeCancelledAsync();

            await scene.Stage.UntilAsync(() => service.Cancelled.Count > 0, withinSeconds: loss > 0 ? 5 : 0.01);
            service.Open();
            (await kept).Should().Be(1);
            service.Cancelled.Should().Equal(2);
            scene.Bob.Log.Should().NotContain(line => line.Contains(GatedService.Name), "giving way to the token is no fault");
        });

    [Fact]
    public Task Timeout_reaches_the_token() => PlayAsync(new WireOptions { RequestTimeout = TimeSpan.FromSeconds(2) }, async scene =>
    {
        var service = new GatedService(scene.Bob.Node);

        await scene.Peer.Service(GatedService.Name).AskAsync().ShouldFailAsync(WireError.RequestTimedOut);

        await scene.Stage.UntilAsync(() => service.Cancelled.Count == 1, withinSeconds: 0.01);
    });

    [Fact]
    public Task Cancellation_passes_busy_slots_and_a_full_queue() =>
        PlayAsync(new WireOptions { MaxConcurrentRequests = 2, ReceiveBudget = 0 }, async scene =>
        {
            var service = new GatedService(scene.Bob.Node);
            WireService gated = scene.Peer.Service(GatedService.Name);
            Task running = gated.AskAsync(0, scene.CancelledAfter(2)), kept = gated.AskAsync(1);
            Task queued = gated.AskAsync(2, scene.CancelledAfter(1));
            Task rest = Task.WhenAll(
                Enumerable.Range(3, 100).Select(number => gated.RequestAsync(Expectations.Numbered(number, 2_000)).AsTask()));

            await Task.WhenAll(running.ShouldBeCancelledAsync(), queued.ShouldBeCancelledAsync());
            scene.Peer.QueuedBytes.Should().BePositive("the service has no credit left");

            await scene.Seconds(0.01);
            service.Cancelled.Should().Equal(0);
            service.Started.Should().Equal([0, 1, 3], "a request that was cancelled in the queue never starts");
            service.Open();
            await Task.WhenAll(kept, rest);
        });

    [Fact]
    public Task Timeouts_free_every_slot_also_of_requests_that_had_not_left() =>
        PlayAsync(new WireOptions { MaxConcurrentRequests = 2, ReceiveBudget = 0, RequestTimeout = TimeSpan.FromSeconds(2) }, async scene =>
        {
            var service = new GatedService(scene.Bob.Node);
            WireService gated = scene.Peer.Service(GatedService.Name);

            await Task.WhenAll(Enumerable.Range(0, 100).Select(
                number => gated.RequestAsync(Expectations.Numbered(number, 2_000)).AsTask().ShouldFailAsync(WireError.RequestTimedOut)));

            await scene.Seconds(5);
            service.Cancelled.Should().NotBeEmpty().And.BeEquivalentTo(service.Started);
            scene.Peer.QueuedBytes.Should().Be(0);
        });

    [Theory]
    [InlineData(4)]
    [InlineData(200_000)]
    public Task Cancellation_that_races_its_request_leaves_no_handler_waiting(int size) =>
        PlayAsync(Stage.Slow with { Loss = 0.1, Reordering = 0.3 }, async scene =>
        {
            var service = new GatedService(scene.Bob.Node);
            WireService gated = scene.Peer.Service(GatedService.Name);
            for (int number = 0; number < 10; number++)
            {
                await gated.RequestAsync(Expectations.Numbered(number, size), scene.CancelledAfter(number * 0.002)).AsTask()
                    .ShouldBeCancelledAsync();
                await scene.Seconds(0.5);
            }

            await scene.Seconds(20);
            service.Cancelled.Should().NotBeEmpty().And.BeEquivalentTo(service.Started);
        });

    [Theory]
    [InlineData("closes", 0.1)]
    [InlineData("leaves", 0.1)]
    [InlineData("crashes", 90)]
    public Task Token_is_cancelled_when_the_caller_goes(string how, double withinSeconds) => PlayAsync(async scene =>
    {
        var service = new GatedService(scene.Bob.Node);
        Task asking = scene.Peer.Service(GatedService.Name).AskAsync();
        await scene.ShouldWaitAsync(asking);

        if (how == "crashes")
        {
            scene.Simulation.Crash(scene.Alice.Node);
        }
        else
        {
            await (how == "closes" ? scene.Peer.CloseAsync() : scene.Alice.Node.DisposeAsync().AsTask());
        }

        await asking.ShouldFailAsync(how == "closes" ? WireError.Closed : WireError.Stopped);
        await scene.Seconds(withinSeconds);
        service.Cancelled.Should().ContainSingle();
    });

    [Fact]
    public Task Cancellation_follows_a_chain_of_requests() => PlayAsync(async scene =>
    {
        Actor carol = scene.Stage.Start();
        var last = new GatedService(carol.Node);
        WireService next = scene.Bob.HandleOf(carol).Service(GatedService.Name);
        scene.Bob.Node.Serve("forward", async (request, token) =>
            await request.ReplyAsync(await next.RequestAsync(request.Payload, token), token));

        await scene.Peer.Service("forward").AskAsync(7, scene.CancelledAfter(1)).ShouldBeCancelledAsync();

        await scene.Seconds(0.02);
        last.Cancelled.Should().Equal(7);
    });

    [Fact]
    public Task Token_of_an_answered_request_stays_uncancelled() => PlayAsync(async scene =>
    {
        bool? wasCancelled = null;
        scene.Bob.Node.Serve("early", async (request, token) =>
        {
            await request.ReplyAsync(request.Payload, token);
            await scene.Seconds(40);
            wasCancelled = token.IsCancellationRequested;
        });

        await scene.Peer.Service("early").AskAsync(1, scene.CancelledAfter(1));

        await scene.Seconds(41);
        wasCancelled.Should().BeFalse();
    });
}
