using Wire.Testing.Tests.FieldFaults;
using Wire.Testing.Tests.Routing;
using static Wire.Testing.Tests.Channels.Scene;

namespace Wire.Testing.Tests.Channels;

/// <summary>A stream lives as long as its peer can be reached in any way, and no longer.</summary>
public class StreamPathTests
{
    [Fact]
    public Task Stream_lives_through_the_loss_of_udp_and_then_of_tcp() => PlayAsync(Stage.Slow, async scene =>
    {
        await WhileBothSidesWriteAsync(scene, async flowing =>
        {
            scene.Stage.Network.SetLinks(Stage.Slow with { BlocksUdp = true });
            await flowing(seen => seen.Tcp);
            scene.Stage.Network.SetLinks(Stage.Slow with { BlocksTcp = true });
            await flowing(seen => seen.Udp);
        });
        scene.Stage.ShouldHaveMet(Fault.UdpBlocked, Fault.TcpBlocked);
    });

    [Theory]
    [InlineData(Fault.Reset)]
    [InlineData(Fault.Stall)]
    public Task Stream_lives_through_sockets_that_fail(Fault fault) => PlayAsync(Stage.Slow with { BlocksUdp = true }, async scene =>
    {
        await WhileBothSidesWriteAsync(scene, async flowing =>
        {
            for (int round = 1; round <= 2; round++)
            {
                (fault == Fault.Reset ? scene.Alice.Host.ResetSockets() : scene.Alice.Host.StallSockets()).Should().BePositive();
                await scene.Stage.UntilAsync(() => scene.Alice.SocketsOpened > round);
                await flowing(seen => seen.Tcp);
            }
        });
    });

    [Fact]
    public Task Stream_lives_through_the_eviction_of_its_socket() =>
        PlayAsync(Stage.Slow with { BlocksUdp = true }, new() { MaxOpenSockets = 1 }, async scene =>
        {
            Actor carol = scene.Stage.Start();
            await WhileBothSidesWriteAsync(scene, async flowing =>
            {
                await scene.Alice.ConnectAsync(carol);
                await flowing(seen => seen.Tcp);
            });
            scene.Alice.Node.Counters.Evictions.Should().BePositive();
            scene.Alice.States.Should().Contain(WireState.UsingUdpWaitingForTcpDisconnect);
        });

    [Fact]
    public Task Stream_moves_to_a_relay_and_back() => PlayAsync(Stage.Slow, async scene =>
    {
        Actor relay = await scene.Stage.StartRelayAsync(scene.Alice, scene.Bob);
        await WhileBothSidesWriteAsync(scene, async flowing =>
        {
            scene.Stage.SetLink(scene.Alice, scene.Bob, Stage.Cut);
            await flowing(seen => seen.Udp);
            scene.Peer.Route.Relays.Should().Equal(relay.Node.Address);
            scene.Stage.SetLink(scene.Alice, scene.Bob, Stage.Slow);
            await scene.Stage.UntilAsync(() => scene.Peer.Route.Relays.Count == 0, withinSeconds: 60);
        });
    });

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task Stream_follows_a_change_of_address(bool ofOpener) => PlayAsync(Stage.Slow, new() { MaxOpenSockets = 0 }, async scene =>
    {
        await WhileBothSidesWriteAsync(scene, async flowing =>
        {
            (ofOpener ? scene.Alice : scene.Bob).Host.RebindNat();
            await flowing(seen => seen.Udp);
        });
        scene.Stage.ShouldHaveMet(Fault.NatRebinding);
    });

    [Fact]
    public Task Silent_stream_follows_a_change_of_its_readers_address() => PlayAsync(Stage.OnlyUdp, async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();
        await scene.Seconds(20);
        scene.Alice.Host.RebindNat();

        await far.ShouldCarryAsync(near, 10);

        scene.Stage.ShouldHaveMet(Fault.NatRebinding);
    });

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public Task Silent_stream_keeps_its_association_from_the_idle_close_until_it_is_disposed(bool udpIsBlocked) =>
        PlayAsync(Stage.Clear with { BlocksUdp = udpIsBlocked }, async scene =>
        {
            (WireStream near, WireStream far) = await scene.OpenAsync();

            await scene.Seconds(300);
            await Task.WhenAll(near.ShouldCarryAsync(far, 10), far.ShouldCarryAsync(near, 10));
            scene.Alice.Associations.Should().Be(1);

            near.Dispose();
            far.Dispose();
            await scene.Seconds(100);
            await scene.OpenAsync();
            scene.Alice.Associations.Should().Be(2, "the first one closed as idle");
            scene.Stage.ShouldHaveNoDeaths();
        });

    [Fact]
    public Task Silent_stream_stays_open_through_a_relay() => PlayAsync(async scene =>
    {
        Actor relay = await scene.Stage.StartRelayAsync(scene.Alice, scene.Bob);
        scene.Stage.SetLink(scene.Alice, scene.Bob, Stage.Cut);
        (WireStream near, WireStream far) = await scene.OpenAsync();

        await scene.Seconds(300);

        await far.ShouldCarryAsync(near, 100_000);
        scene.Peer.Route.Relays.Should().Equal(relay.Node.Address);
    });

    [Fact]
    public Task Silent_streams_to_more_peers_than_there_are_sockets_stay_open() =>
        PlayAsync(Stage.OnlyTcp, new() { MaxOpenSockets = 2 }, async scene =>
        {
            List<(WireStream Near, WireStream Far)> streams = [];
            foreach (Actor peer in scene.Stage.StartMany(5))
            {
                streams.Add((await peer.HandleOf(scene.Bob).OpenStreamAsync(Name), await scene.Listener.AcceptAsync()));
            }

            await scene.Seconds(120);

            await Task.WhenAll(streams.Select(stream => stream.Far.ShouldCarryAsync(stream.Near, 10)));
            scene.Bob.Node.Counters.Evictions.Should().BePositive();
        });

    [Fact]
    public Task Stream_or_request_that_races_the_idle_close_does_not_fail() =>
        PlayAsync(Distant, new() { IdleTimeout = TimeSpan.FromSeconds(2) }, async scene =>
        {
            scene.Bob.Node.ServeEcho();
            for (double pause = 1.8; pause < 2.4; pause += 0.02)
            {
                (WireStream near, WireStream far) = await scene.OpenAsync();
                await far.ShouldCarryAsync(near, 10);
                near.Dispose();
                far.Dispose();
                await scene.Seconds(pause);
                await scene.Peer.Service("echo").ShouldEchoAsync();
                await scene.Seconds(pause);
            }

            scene.Alice.Associations.Should().BeInRange(5, 55, "the pauses lie on both sides of the close");
        });

    [Theory]
    [InlineData(true, false)]
    [InlineData(false, false)]
    [InlineData(true, true)]
    public Task Read_on_a_silent_stream_fails_when_the_peer_dies(bool readerOpened, bool udpIsBlocked) =>
        PlayAsync(Stage.Clear with { BlocksUdp = udpIsBlocked }, async scene =>
        {
            (WireStream near, WireStream far) = await scene.OpenAsync();
            Task reading = (readerOpened ? near : far).ReadOneAsync();
            await scene.Seconds(5);

            scene.Simulation.Crash((readerOpened ? scene.Bob : scene.Alice).Node);

            (await scene.TimeAsync(() => reading.ShouldBeCutAsync(WireError.PeerSilent))).Should().BeLessThan(25);
        });

    [Fact]
    public Task Write_that_waits_for_credit_outlasts_a_slow_reader_and_fails_when_that_dies() => PlayAsync(async scene =>
    {
        (WireStream near, _) = await scene.OpenAsync();
        Task writing = near.WriteBytesAsync(TooMuch);
        await scene.ShouldWaitAsync(writing, seconds: 200);

        scene.Simulation.Crash(scene.Bob.Node);

        await writing.ShouldBeCutAsync(WireError.PeerSilent);
        scene.Peer.QueuedBytes.Should().Be(0);
    });

    [Fact]
    public Task Stream_is_cut_when_the_peer_restarts_and_a_new_one_reaches_its_successor() => PlayAsync(async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();
        await far.ShouldCarryAsync(near, 10);

        using WireListener listener = scene.Stage.Restart(scene.Bob).Node.Listen(Name);

        await near.ReadOneAsync().ShouldBeCutAsync(WireError.PeerRestarted);
        await near.WriteBytesAsync(1).ShouldBeCutAsync(WireError.PeerRestarted);
        WireStream next = await scene.Peer.OpenStreamAsync(Name);
        await next.ShouldCarryAsync(await listener.AcceptAsync(), 100);
    });

    [Fact]
    public Task Opening_to_a_peer_that_never_answers_fails() => PlayAsync(Stage.Cut, async scene =>
    {
        await scene.Peer.OpenStreamAsync(Name, scene.CancelledAfter(1)).AsTask().ShouldBeCancelledAsync();
        await scene.Peer.OpenStreamAsync(Name).AsTask().ShouldFailAsync(WireError.PeerSilent);

        scene.Stage.Network.SetLinks(Stage.Clear);
        (WireStream near, WireStream far) = await scene.OpenAsync();
        await near.ShouldCarryAsync(far, 10);
    });

    [Fact]
    public Task Peer_that_does_not_admit_the_node_shows_it_no_stream_and_no_service() => PlayAsync(async scene =>
    {
        WireNode strict = scene.Simulation.StartNode(new() { Admit = _ => false });
        var service = new GatedService(strict);
        Task accepting = strict.Listen(Name).AcceptAsync().AsTask();
        WireNodeHandle peer = scene.Alice.Node.GetHandle(strict.Address);

        await Task.WhenAll(
            peer.Service(GatedService.Name).AskAsync().ShouldFailAsync(WireError.Refused),
            peer.OpenStreamAsync(Name).AsTask().ShouldFailAsync(WireError.Refused));

        await scene.ShouldWaitAsync(accepting);
        service.Started.Should().BeEmpty();
    });

    /// <summary>The script is given a call that waits until each side has received three more writes by a carrier.</summary>
    private static async Task WhileBothSidesWriteAsync(Scene scene, Func<Func<Func<PeerStatistics, CarrierStatistics>, Task>, Task> script)
    {
        const int Size = 20_000;
        (WireStream near, WireStream far) = await scene.OpenAsync();
        bool isOver = false;
        Task both = Task.WhenAll(CarryAsync(near, far), CarryAsync(far, near));
        await FlowingAsync(seen => seen.Tcp.BytesReceived > seen.Udp.BytesReceived ? seen.Tcp : seen.Udp);

        await script(FlowingAsync);

        isOver = true;
        await both;
        scene.Stage.ShouldHaveNoDeaths();

        async Task CarryAsync(WireStream from, WireStream to)
        {
            Task<byte[]> reading = to.ReadToEndAsync();
            var sent = new MemoryStream();
            for (byte[] piece = new byte[Size]; !isOver; await scene.Seconds(0.1))
            {
                scene.Simulation.Random.NextBytes(piece);
                sent.Write(piece);
                await from.WriteAsync(piece);
            }

            from.CompleteWrites();
            (await reading).AsSpan().SequenceEqual(sent.ToArray()).Should().BeTrue();
        }

        Task FlowingAsync(Func<PeerStatistics, CarrierStatistics> carrier) => Task.WhenAll(new[] { near, far }.Select(end =>
        {
            long goal = carrier(end.Peer.GetStatistics()).BytesReceived + (3 * Size);
            return scene.Stage.UntilAsync(() => carrier(end.Peer.GetStatistics()).BytesReceived >= goal);
        }));
    }
}
