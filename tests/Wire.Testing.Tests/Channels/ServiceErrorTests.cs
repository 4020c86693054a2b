using static Wire.Testing.Tests.Channels.Scene;

namespace Wire.Testing.Tests.Channels;

/// <summary>How a caller hears that its request or message came to nothing.</summary>
public class ServiceErrorTests
{
    private const string Secret = "the password is swordfish";

    [Theory]
    [InlineData("nobody")]
    [InlineData(Name)]
    public Task Request_with_no_server_fails_in_one_round_trip(string name) => PlayAsync(Distant, async scene =>
    {
        await scene.Alice.ConnectAsync(scene.Bob);
        for (int count = 0; count < 3; count++)
        {
            double start = scene.Now;
            WireException error = await scene.Peer.Service(name).AskAsync().ShouldFailAsync(WireError.NoService);
            (scene.Now - start).Should().BeLessThan(0.11);
            error.Message.Should().Contain(name);
        }
    });

    [Fact]
    public Task Messages_with_no_server_come_back_in_order_and_name_their_service() => PlayAsync(async scene =>
    {
        GatedService served = new GatedService(scene.Bob.Node).Open();
        (WireNodeHandle peer, List<UndeliveredEventArgs> handedBack) = scene.StartSender();
        await peer.Service("nobody").SendNumbersAsync(0, 100, size: 1_000);
        await peer.Service(GatedService.Name).SendNumbersAsync(0, 100);

        await peer.FlushAsync().ShouldFailAsync(WireError.NoService);

        await scene.Seconds(1);
        handedBack.Select(message => message.Payload.Number()).Should().Equal(Enumerable.Range(0, 100));
        handedBack.Select(message => (message.Service, message.To, message.Error.Error, message.MayHaveArrived, message.Payload.Length))
            .Distinct().Should().Equal(("nobody", peer, WireError.NoService, false, 1_000));
        served.Finished.Should().HaveCount(100);
        await peer.FlushAsync();
    });

    [Fact]
    public Task Flush_waits_for_a_services_messages_and_a_death_hands_them_back() => PlayAsync(async scene =>
    {
        var service = new GatedService(scene.Bob.Node);
        (WireNodeHandle peer, List<UndeliveredEventArgs> handedBack) = scene.StartSender();
        await peer.Service(GatedService.Name).SendNumbersAsync(0, 3);
        await peer.FlushAsync();
        (peer.QueuedBytes, service.Finished.Count).Should().Be((0L, 0), "a flush waits for arrival, and not for the handler");

        scene.Simulation.Crash(scene.Bob.Node);
        await peer.Service(GatedService.Name).SendNumbersAsync(3, 2);
        Task flushing = peer.FlushAsync();
        await scene.ShouldWaitAsync(flushing);
        await peer.SendAsync(Expectations.Numbered(9));
        Task asking = peer.Service(GatedService.Name).AskAsync();

        await Task.WhenAll(flushing.ShouldFailAsync(WireError.PeerSilent), asking.ShouldFailAsync(WireError.PeerSilent));
        await scene.Seconds(1);
        handedBack.Select(message => (message.Service, message.Payload.Number(), message.MayHaveArrived))
            .Should().BeEquivalentTo([(GatedService.Name, 3, true), (GatedService.Name, 4, true), (null, 9, true)]);
    });

    [Theory]
    [InlineData("at once")]
    [InlineData("after an await")]
    [InlineData("a cancellation of its own")]
    [InlineData("a refusal that it met")]
    public Task Handler_that_throws_fails_the_request_at_once_and_its_text_stays_in_its_log(string how) => PlayAsync(async scene =>
    {
        scene.Bob.Node.Serve("inner", (request, token) => request.RefuseAsync(Secret, token));
        scene.Bob.Node.Serve("faulty", (request, token) =>
            request.Payload.Number() != 0 ? request.ReplyAsync(request.Payload, token)
            : how == "at once" ? throw new FormatException(Secret)
            : ThrowLaterAsync());

        WireException error = await scene.Peer.Service("faulty").AskAsync().ShouldFailAsync(WireError.HandlerFailed);

        scene.Now.Should().BeLessThan(0.1);
        $"{error} {error.Reason}".Should().NotContain(Secret);
        await scene.Peer.Service("faulty").ShouldEchoAsync();
        scene.Bob.Log.Should().ContainSingle(line => line.Contains(Secret)).Which.Should().Contain("'faulty'");
        scene.Alice.Log.Should().NotContain(line => line.Contains(Secret));

        async ValueTask ThrowLaterAsync()
        {
            await (how == "a refusal that it met" ? scene.Bob.Node.Self.Service("inner").AskAsync() : scene.Seconds(0.01));
            throw how == "after an await" ? new FormatException(Secret) : new OperationCanceledException(Secret);
        }
    });

    [Fact]
    public Task Handler_that_returns_without_a_reply_fails_the_request_at_once() => PlayAsync(async scene =>
    {
        scene.Bob.Node.Serve("mute", (_, _) => default);

        await scene.Peer.Service("mute").AskAsync().ShouldFailAsync(WireError.HandlerFailed);

        scene.Now.Should().BeLessThan(0.1);
        scene.Bob.Log.Should().ContainSingle(line => line.Contains("'mute' returned without a reply"));
    });

    [Fact]
    public Task First_answer_stands_whatever_the_handler_does_next() => PlayAsync(async scene =>
    {
        scene.Bob.Node.Serve("fickle", async (request, token) =>
        {
            await request.ReplyAsync(request.Payload, token);
            await request.ReplyAsync(new byte[4], token);
            await request.RefuseAsync("no", token);
            throw new FormatException(Secret);
        });

        await scene.Peer.Service("fickle").ShouldEchoAsync();
        await scene.Peer.Service("fickle").ShouldEchoAsync();

        scene.Bob.Log.Count(line => line.Contains(Secret)).Should().Be(2);
    });

    [Fact]
    public Task Handler_that_throws_on_a_message_is_logged_and_gets_the_next() => PlayAsync(async scene =>
    {
        scene.Simulation.AllowUnhandled<InvalidOperationException>();
        scene.Bob.Node.ServeEcho();

        await scene.Peer.Service("echo").SendNumbersAsync(0, 2);

        await scene.Peer.Service("echo").ShouldEchoAsync();
        scene.Bob.Log.Count(line => line.Contains("'echo'") && line.Contains("Only a request can be replied to")).Should().Be(2);
    });

    [Theory]
    [InlineData(true, "", 1, 1)]
    [InlineData(true, "no such key\n", 1, 1)]
    [InlineData(false, "no such key\n", 1, 1)]
    [InlineData(true, "€", 2_000, 341)]
    [InlineData(false, "a", 2_000, 1_024)]
    public Task Refusal_brings_the_caller_its_text_up_to_1024_bytes(bool throws, string text, int repeats, int kept) =>
        PlayAsync(async scene =>
        {
            string reason = string.Concat(Enumerable.Repeat(text, repeats));
            scene.Bob.Node.Serve("no", (request, token) =>
                throws ? throw new RequestRefusedException(reason) : request.RefuseAsync(reason, token));

            WireException error = await scene.Peer.Service("no").AskAsync().ShouldFailAsync(WireError.RequestRefused);

            error.Reason.Should().Be(reason[..(kept * text.Length)]);
            error.Message.Should().NotContain("\n");
            scene.Bob.Log.Should().NotContain(line => line.Contains("'no'"), "a refusal is no fault");
        });

    [Fact]
    public Task Request_on_a_lane_can_be_refused_too() => PlayAsync(async scene =>
    {
        WireNode carol = scene.Simulation.StartNode();
        Task asking = scene.Alice.Node.GetHandle(carol.Address).RequestAsync(new byte[1]).AsTask();

        await (await carol.ReceiveAsync()).RefuseAsync("busy");

        (await asking.ShouldFailAsync(WireError.RequestRefused)).Reason.Should().Be("busy");
    });

    [Fact]
    public Task Payload_above_the_servers_limit_fails_alone() => PlayAsync(new WireOptions { MaxMessageSize = 2_000 }, async scene =>
    {
        GatedService service = new GatedService(scene.Bob.Node).Open();
        (WireNodeHandle peer, List<UndeliveredEventArgs> handedBack) = scene.StartSender();
        WireService gated = peer.Service(GatedService.Name);

        await gated.SendNumbersAsync(0, 1, size: 2_000);
        await gated.SendNumbersAsync(1, 1, size: 2_001);
        await gated.RequestAsync(Expectations.Numbered(2, 2_001)).AsTask().ShouldFailAsync(WireError.MessageTooLarge);
        await gated.RequestAsync(Expectations.Numbered(3, 2_000));

        service.Finished.Should().Equal(0, 3);
        handedBack.Select(message => (message.Service, message.Payload.Number(), message.Error.Error))
            .Should().Equal((GatedService.Name, 1, WireError.MessageTooLarge));
        Assert.Throws<ArgumentException>(() => scene.Peer.Service(GatedService.Name).TrySend(new byte[2_001]));
    });

    [Fact]
    public Task Reply_above_the_callers_limit_fails_the_request_at_once() => PlayAsync(async scene =>
    {
        scene.Bob.Node.Serve("large", (request, token) => request.ReplyAsync(new byte[2_001], token));

        await scene.StartSender(new() { MaxMessageSize = 2_000 }).Peer.Service("large").AskAsync().ShouldFailAsync(WireError.HandlerFailed);

        scene.Bob.Log.Should().ContainSingle(line => line.Contains("MaxMessageSize"));
    });

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task Version_1_peer_fails_streams_and_services_at_once_and_its_lanes_go_on(bool hasMet) => PlayAsync(async scene =>
    {
        WireNode alice = scene.Simulation.StartNode(), old = scene.Simulation.StartNode(new() { IsVersion1 = true });
        List<(string, WireError, bool)> handedBack = [];
        alice.Undelivered += (_, message) => handedBack.Add((message.Service, message.Error.Error, message.MayHaveArrived));
        WireNodeHandle peer = alice.GetHandle(old.Address);
        await (hasMet ? peer.PingAsync() : Task.CompletedTask);

        await peer.SendAsync(Expectations.Numbered(1));
        await peer.Service("echo").SendAsync(new byte[1]);
        double taken = await scene.TimeAsync(() => Task.WhenAll(
            peer.OpenStreamAsync(Name).AsTask().ShouldFailAsync(WireError.Unsupported),
            peer.Service("echo").AskAsync().ShouldFailAsync(WireError.Unsupported)));
        await peer.SendAsync(Expectations.Numbered(2));

        taken.Should().BeLessThan(hasMet ? 0.002 : 0.05);
        ((await old.ReceiveAsync()).Payload.Number(), (await old.ReceiveAsync()).Payload.Number()).Should().Be((1, 2));
        handedBack.Should().Equal(("echo", WireError.Unsupported, false));
    });
}
