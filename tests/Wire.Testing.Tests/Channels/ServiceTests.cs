using Wire.Testing.Tests.FieldFaults;
using static Wire.Testing.Tests.Channels.Scene;

namespace Wire.Testing.Tests.Channels;

/// <summary>In what order, and how many at once, messages and requests reach their handlers.</summary>
public class ServiceTests
{
    [Fact]
    public Task Services_and_lanes_share_a_node_and_each_gets_its_own() => PlayAsync(async scene =>
    {
        List<(string, string, WireNodeHandle, int, bool)> seen = [];
        foreach (string name in (string[])["first", "second"])
        {
            scene.Bob.Node.Serve(name, (message, token) =>
            {
                seen.Add((name, message.Service, message.From, message.Payload.Length, message.IsRequest));
                return message.IsRequest ? message.ReplyAsync(default, token) : default;
            });
        }

        scene.Peer.Service("first").TrySend([]).Should().BeTrue();
        (await scene.Peer.Service("second").RequestAsync(new byte[3])).Length.Should().Be(0);
        await scene.Alice.ConnectAsync(scene.Bob);

        WireNodeHandle alice = scene.Bob.HandleOf(scene.Alice);
        seen.Should().BeEquivalentTo([("first", "first", alice, 0, false), ("second", "second", alice, 3, true)]);
        scene.Bob.Received.Should().Be(1, "only the lane's message goes to ReceiveAsync");
    });

    [Fact]
    public Task One_peers_messages_are_handled_one_at_a_time_and_beside_another_peers() => PlayAsync(async scene =>
    {
        var service = new GatedService(scene.Bob.Node);
        await scene.Peer.Service(GatedService.Name).SendNumbersAsync(0, 50);
        await scene.StartSender().Peer.Service(GatedService.Name).SendNumbersAsync(100, 50);
        Task<int> behind = scene.Peer.Service(GatedService.Name).AskAsync(50);
        await scene.Seconds(1);
        service.Started.Should().BeEquivalentTo([0, 100]);

        service.Open();

        await behind;
        service.Finished.Where(number => number < 100).Should().Equal(Enumerable.Range(0, 51));
        service.Finished.Where(number => number >= 100).Should().Equal(Enumerable.Range(100, 50));
    });

    [Theory]
    [InlineData(1)]
    [InlineData(128)]
    public Task Requests_start_in_order_and_run_side_by_side_up_to_the_bound(int bound) =>
        PlayAsync(new WireOptions { MaxConcurrentRequests = bound }, async scene =>
        {
            var service = new GatedService(scene.Bob.Node);
            WireService gated = scene.Peer.Service(GatedService.Name);
            Task<int[]> asking = Task.WhenAll(Enumerable.Range(0, 300).Select(number => gated.AskAsync(number)));
            await scene.Seconds(1);
            service.Started.Should().Equal(Enumerable.Range(0, bound));

            Task other = scene.StartSender().Peer.Service(GatedService.Name).AskAsync(-1);
            await scene.Stage.UntilAsync(() => service.Started.Remove(-1), withinSeconds: 1);
            service.Open();

            (await asking).Should().Equal(Enumerable.Range(0, 300));
            service.Started.Should().Equal(Enumerable.Range(0, 300));
            await other;
        });

    [Theory]
    [InlineData(5_000)]
    [InlineData(200_000)]
    public Task Large_requests_run_side_by_side_too(int size) => PlayAsync(new WireOptions(), async scene =>
    {
        var service = new GatedService(scene.Bob.Node);
        List<Task> asking = [];
        for (; asking.Count < 40; await scene.Seconds(0.2))
        {
            asking.Add(scene.Peer.Service(GatedService.Name).RequestAsync(Expectations.Numbered(asking.Count, size)).AsTask());
        }

        service.Started.Should().Equal(Enumerable.Range(0, 40));
        service.Open();
        await Task.WhenAll(asking);
    });

    [Fact]
    public Task Quick_reply_overtakes_a_slow_one() => PlayAsync(async scene =>
    {
        scene.Bob.Node.Serve("sleep", async (request, token) =>
        {
            await scene.Seconds(request.Payload.Number());
            await request.ReplyAsync(request.Payload, token);
        });
        Task<int> slow = scene.Peer.Service("sleep").AskAsync(5);

        (await scene.Peer.Service("sleep").AskAsync(1)).Should().Be(1);

        slow.IsCompleted.Should().BeFalse();
        (await slow).Should().Be(5);
    });

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public Task Slow_service_slows_its_senders_and_holds_up_only_itself(bool udpIsBlocked) =>
        PlayAsync(Stage.Clear with { BlocksUdp = udpIsBlocked }, new() { ReceiveBudget = 1 << 20, MaxQueuedBytes = 100_000 }, async scene =>
        {
            var service = new GatedService(scene.Bob.Node);
            scene.Bob.Node.ServeEcho();
            WireService slow = scene.Peer.Service(GatedService.Name);
            Task sending = slow.SendNumbersAsync(0, 2_000, size: 1_000);
            await scene.ShouldWaitAsync(sending, seconds: 100);
            slow.TrySend(new byte[4]).Should().BeFalse();
            await slow.SendAsync(new byte[4], scene.CancelledAfter(1)).AsTask().ShouldBeCancelledAsync();
            scene.Bob.Node.Local.Budget.Claimed.Should().BeInRange(1, 1 << 20);

            double start = scene.Now;
            (await scene.Peer.Service("echo").RequestAsync(Bytes(200_000))).ToArray().ShouldBeBytes(200_000);
            (WireStream near, WireStream far) = await scene.OpenAsync();
            await near.ShouldCarryAsync(far, 200_000);
            await scene.Alice.FlowTo(scene.Bob).SendAsync();
            await scene.Stage.UntilAsync(() => scene.Bob.Received == 1);
            (scene.Now - start).Should().BeLessThan(2);

            service.Open();
            await sending;
            await slow.AskAsync(2_000);
            service.Finished.Should().Equal(Enumerable.Range(0, 2_001));
            scene.Stage.ShouldHaveNoDeaths();
        });

    [Theory]
    [InlineData(10_000)]
    [InlineData(300_000)]
    public Task Services_that_are_stuck_do_not_slow_another_of_the_same_peer(int size) =>
        PlayAsync(Distant, new() { ReceiveBudget = 32 << 20, MaxOpenSockets = 0 }, async scene =>
        {
            var gate = new TaskCompletionSource();
            new GatedService(scene.Bob.Node).Open();
            WireNodeHandle peer = scene.StartSender().Peer;
            double alone = await scene.TimeAsync(TransferAsync);
            foreach (string name in Enumerable.Range(0, 4).Select(number => $"stuck {number}"))
            {
                scene.Bob.Node.Serve(name, (_, _) => new(gate.Task));
                await peer.Service(name).SendNumbersAsync(0, 4_000_000 / size, size);
            }

            await scene.Seconds(5);

            (await scene.TimeAsync(TransferAsync)).Should().BeLessThan(1.5 * alone);

            async Task TransferAsync()
            {
                await peer.Service(GatedService.Name).SendNumbersAsync(0, 200, size: 10_000);
                await peer.Service(GatedService.Name).AskAsync();
            }
        });

    [Fact]
    public Task Messages_stay_one_at_a_time_and_in_order_across_associations() => PlayAsync(async scene =>
    {
        var service = new GatedService(scene.Bob.Node);
        for (int round = 0; round < 3; round++)
        {
            await scene.Peer.Service(GatedService.Name).SendNumbersAsync(round * 10, 10);
            await scene.Peer.CloseAsync();
        }

        service.Started.Should().Equal(0);
        service.Open();

        await scene.Seconds(1);
        service.Finished.Should().Equal(Enumerable.Range(0, 30));
        scene.Alice.Associations.Should().Be(3);
    });

    [Fact]
    public Task Messages_arrive_once_and_in_order_through_resets_and_switches() => PlayAsync(Stage.Slow, async scene =>
    {
        GatedService service = new GatedService(scene.Bob.Node).Open();
        await scene.Peer.OpenSocketAsync();
        await scene.Peer.Service(GatedService.Name).SendNumbersAsync(0, 20, size: 100_000);

        await scene.Stage.UntilAsync(() => service.Finished.Count >= 5);
        scene.Stage.Network.SetLinks(Stage.Slow with { BlocksUdp = true });
        await scene.Stage.UntilAsync(() => service.Finished.Count >= 10);
        scene.Stage.Network.SetLinks(Stage.Slow with { RefusesConnects = true, Loss = 0.05 });
        scene.Alice.Host.ResetSockets().Should().Be(1);

        await scene.Peer.Service(GatedService.Name).AskAsync(20);
        service.Finished.Should().Equal(Enumerable.Range(0, 21));
        (scene.Peer.GetStatistics() is { Udp.BytesSent: > 500_000, Tcp.BytesSent: > 400_000 }).Should().BeTrue();
    });

    [Fact]
    public Task Handler_may_work_for_longer_than_the_idle_timeout() =>
        PlayAsync(new WireOptions { RequestTimeout = TimeSpan.FromMinutes(5) }, async scene =>
        {
            var service = new GatedService(scene.Bob.Node);
            Task<int> asking = scene.Peer.Service(GatedService.Name).AskAsync(7);
            await scene.ShouldWaitAsync(asking, seconds: 200);

            service.Open();

            (await asking).Should().Be(7);
        });

    [Fact]
    public Task Service_is_reached_again_after_an_idle_close_and_after_a_restart() => PlayAsync(async scene =>
    {
        scene.Bob.Node.ServeEcho();
        WireService echo = scene.Peer.Service("echo");
        await echo.ShouldEchoAsync();

        await scene.Seconds(100);
        await echo.ShouldEchoAsync();
        scene.Alice.Associations.Should().Be(2);

        await scene.Bob.Node.DisposeAsync();
        await scene.Seconds(1);
        scene.Stage.Restart(scene.Bob).Node.ServeEcho();
        await echo.ShouldEchoAsync();
    });

    [Fact]
    public Task First_request_to_a_service_takes_no_longer_than_one_on_a_lane() => PlayAsync(Distant, async scene =>
    {
        scene.Bob.Node.ServeEcho();
        scene.Bob.Node.ServeEcho("other");

        (await scene.TimeAsync(scene.Peer.Service("echo").ShouldEchoAsync)).Should().BeLessThan(0.22, "one round trip is the handshake's");
        (await scene.TimeAsync(scene.Peer.Service("other").ShouldEchoAsync)).Should().BeLessThan(0.11);
    });
}
