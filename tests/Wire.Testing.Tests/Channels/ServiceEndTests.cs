using Wire.Testing.Tests.FieldFaults;
using static Wire.Testing.Tests.Channels.Scene;

namespace Wire.Testing.Tests.Channels;

/// <summary>A service stops without losing anything in silence.</summary>
public class ServiceEndTests
{
    [Fact]
    public Task Disposal_lets_running_handlers_finish_and_handles_what_was_acknowledged() => PlayAsync(async scene =>
    {
        var service = new GatedService(scene.Bob.Node);
        WireService gated = scene.Peer.Service(GatedService.Name);
        Task<int> running = gated.AskAsync(0);
        await gated.SendNumbersAsync(1, 20);
        await scene.Peer.FlushAsync();

        Task disposing = service.Registration.DisposeAsync().AsTask();

        await gated.AskAsync(99).ShouldFailAsync(WireError.NoService);
        await scene.ShouldWaitAsync(Task.WhenAny(disposing, running));
        service.Open();
        await disposing;
        service.Finished.Should().BeEquivalentTo(Enumerable.Range(0, 21));
        (await running).Should().Be(0);
        service.Cancelled.Should().BeEmpty();
    });

    [Theory]
    [InlineData(0, 100, false)]
    [InlineData(0.1, 100, false)]
    [InlineData(0.1, 20_000, false)]
    [InlineData(0, 20_000, true)]
    public Task Each_message_is_handled_or_handed_back_while_a_name_comes_and_goes(double loss, int size, bool udpIsBlocked) =>
        PlayAsync(Stage.Slow with { Loss = loss, Reordering = loss, BlocksUdp = udpIsBlocked }, async scene =>
        {
            (WireNodeHandle peer, List<UndeliveredEventArgs> handedBack) = scene.StartSender();
            await (udpIsBlocked ? peer.OpenSocketAsync() : peer.PingAsync());
            List<int> handled = [];
            Task sending = SendAsync();
            while (!sending.IsCompleted)
            {
                using (scene.Bob.Node.Serve("flicker", HandleAsync))
                {
                    await scene.Stage.UpToSeconds(0.3);
                }

                await scene.Stage.UpToSeconds(0.1);
            }

            await scene.Seconds(10);
            int[] returned = [.. handedBack.Select(message => message.Payload.Number())];
            handled.Should().NotBeEmpty().And.BeInAscendingOrder();
            returned.Should().NotBeEmpty().And.BeInAscendingOrder();
            handled.Concat(returned).Order().Should().Equal(Enumerable.Range(0, 300));
            handedBack.Should().OnlyContain(message => message.Error.Error == WireError.NoService && !message.MayHaveArrived);

            async ValueTask HandleAsync(WireMessage message, CancellationToken token)
            {
                await scene.Stage.UpToSeconds(0.02);
                handled.Add(message.Payload.Number());
            }

            async Task SendAsync()
            {
                for (int number = 0; number < 300; number += 3)
                {
                    await peer.Service("flicker").SendNumbersAsync(number, 3, size);
                    await scene.Seconds(0.02);
                }
            }
        });

    [Fact]
    public Task Sender_that_waits_for_credit_gets_the_rest_back_when_the_service_ends() =>
        PlayAsync(new WireOptions { ReceiveBudget = 0 }, async scene =>
        {
            var service = new GatedService(scene.Bob.Node);
            (WireNodeHandle peer, List<UndeliveredEventArgs> handedBack) = scene.StartSender(new() { MaxQueuedBytes = 50_000 });
            Task sending = peer.Service(GatedService.Name).SendNumbersAsync(0, 200, size: 1_000);
            await scene.ShouldWaitAsync(sending);

            service.Registration.Dispose();
            service.Open();

            await scene.Seconds(5);
            await sending;
            service.Finished.Should().NotBeEmpty();
            service.Finished.Concat(handedBack.Select(message => message.Payload.Number())).Should().Equal(Enumerable.Range(0, 200));
        });

    [Fact]
    public Task Name_that_is_served_again_at_once_loses_nothing_and_keeps_its_order() => PlayAsync(async scene =>
    {
        var first = new GatedService(scene.Bob.Node);
        WireService gated = scene.Peer.Service(GatedService.Name);
        await gated.SendNumbersAsync(0, 5);
        await scene.Peer.FlushAsync();

        first.Registration.Dispose();
        GatedService second = new GatedService(scene.Bob.Node).Open();
        first.Registration.Dispose();
        await gated.SendNumbersAsync(5, 5);
        await scene.Peer.FlushAsync();
        second.Started.Should().BeEmpty("the earlier messages are not done");
        first.Open();

        await gated.AskAsync(10);
        first.Finished.Concat(second.Finished).Should().Equal(Enumerable.Range(0, 11));
    });

    [Fact]
    public Task Handler_may_dispose_its_own_registration_and_still_reply() => PlayAsync(async scene =>
    {
        ServiceRegistration once = null;
        once = scene.Bob.Node.Serve("once", (request, token) =>
        {
            once.Dispose();
            return request.ReplyAsync(request.Payload, token);
        });

        await scene.Peer.Service("once").ShouldEchoAsync();

        await scene.Peer.Service("once").AskAsync().ShouldFailAsync(WireError.NoService);
        await once.DisposeAsync();
    });

    [Fact]
    public Task Stopping_to_receive_waits_for_handlers_and_turns_later_calls_away() => PlayAsync(async scene =>
    {
        var service = new GatedService(scene.Bob.Node);
        scene.Alice.Node.ServeEcho();
        (WireNodeHandle peer, List<UndeliveredEventArgs> handedBack) = scene.StartSender();
        WireService gated = peer.Service(GatedService.Name);
        await gated.SendNumbersAsync(0, 5);
        Task<int> taken = gated.AskAsync(5);
        await peer.FlushAsync();

        Task stopping = scene.Bob.Node.StopReceivingAsync();

        await scene.ShouldWaitAsync(stopping, seconds: 1);
        await gated.SendNumbersAsync(6, 1);
        await gated.AskAsync(7).ShouldFailAsync(WireError.NoService);
        service.Open();
        (await scene.TimeAsync(() => stopping)).Should().BeLessThan(0.5);
        service.Finished.Should().Equal(Enumerable.Range(0, 6));
        await scene.Bob.HandleOf(scene.Alice).Service("echo").ShouldEchoAsync();
        await scene.Bob.Node.DisposeAsync();
        (await taken).Should().Be(5);
        handedBack.Select(message => (message.Payload.Number(), message.Error.Error)).Should().Equal((6, WireError.NoService));
    });

    [Fact]
    public Task Disposed_node_cancels_its_handlers_and_logs_each_message_that_they_gave_up() => PlayAsync(async scene =>
    {
        var service = new GatedService(scene.Bob.Node);
        WireService gated = scene.Peer.Service(GatedService.Name);
        Task asking = gated.AskAsync(0);
        await gated.SendNumbersAsync(1, 3);
        await scene.Peer.FlushAsync();

        await scene.Bob.Node.DisposeAsync();

        await asking.ShouldFailAsync(WireError.PeerLeft);
        await service.Registration.DisposeAsync();
        await scene.Seconds(0.1);
        service.Cancelled.Should().BeEquivalentTo([0, 1, 2, 3]);
        scene.Bob.Log.Count(line => line.Contains("was not handled")).Should().Be(3);
        Assert.Throws<ObjectDisposedException>(() => scene.Bob.Node.ServeEcho());
        Assert.Throws<ObjectDisposedException>(() => scene.Bob.Node.Listen("late"));
    });

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task Sender_that_closes_or_leaves_first_delivers_what_it_queued(bool closes) => PlayAsync(Stage.Slow, async scene =>
    {
        GatedService service = new GatedService(scene.Bob.Node).Open();
        await scene.Peer.Service(GatedService.Name).SendNumbersAsync(0, 100, size: 5_000);

        await (closes ? scene.Peer.CloseAsync() : scene.Alice.Node.DisposeAsync().AsTask());

        service.Finished.Should().Equal(Enumerable.Range(0, 100));
    });

    [Fact]
    public Task Close_hands_back_what_a_slow_service_did_not_take() => PlayAsync(new WireOptions { ReceiveBudget = 0 }, async scene =>
    {
        var service = new GatedService(scene.Bob.Node);
        (WireNodeHandle peer, List<UndeliveredEventArgs> handedBack) = scene.StartSender();
        await peer.Service(GatedService.Name).SendNumbersAsync(0, 100, size: 1_000);

        await peer.CloseAsync();

        handedBack.Select(message => (message.Service, message.Error.Error)).Distinct()
            .Should().Equal((GatedService.Name, WireError.Closed));
        service.Open();
        await scene.Seconds(1);
        service.Finished.Concat(handedBack.Select(message => message.Payload.Number())).Should().Equal(Enumerable.Range(0, 100));
    });
}
