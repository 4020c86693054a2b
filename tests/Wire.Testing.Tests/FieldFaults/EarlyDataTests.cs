namespace Wire.Testing.Tests.FieldFaults;

/// <summary>
/// Messages that leave behind the third flight. On this link the flights leave at 0, 25 and 50 ms, and the verdict at 75.
/// </summary>
public sealed class EarlyDataTests
{
    private const double BeforeThirdFlight = 0.04;
    private const double BeforeVerdict = 0.06;
    private const double PastFreshStart = 4;

    private static readonly Link Far = new() { Delay = TimeSpan.FromMilliseconds(25) };
    private static readonly Link FarCut = Far with { BlocksUdp = true, BlocksTcp = true };
    private static readonly WireOptions Echo = new() { InlineReceiver = message => message.TryReply(message.Payload) };

    [Theory]
    [InlineData(false, false, 2)]
    [InlineData(true, false, 3)]
    [InlineData(false, true, 3)]
    public Task First_reply_takes_two_round_trips_unless_a_node_is_version_1(bool isOldClient, bool isOldServer, int roundTrips) =>
        RunAsync(async stage =>
        {
            Actor client = stage.Start(new() { IsVersion1 = isOldClient }), server = stage.Start(Echo with { IsVersion1 = isOldServer });

            (await RoundTripsAsync(stage, () => client.HandleOf(server).RequestAsync(new byte[64]).AsTask()))
                .Should().BeApproximately(roundTrips, 0.1);
        });

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public Task Connect_by_host_and_port_learns_the_id_and_associates_in_one_handshake(bool isOldServer) => RunAsync(async stage =>
    {
        Actor client = stage.Start(), server = stage.Start(Echo with { IsVersion1 = isOldServer });

        double roundTrips = await RoundTripsAsync(stage, async () =>
        {
            WireNodeHandle handle = await client.Node.ConnectAsync(server.Node.Address.EndPoint.ToString());
            await handle.RequestAsync(new byte[64]);
        });

        roundTrips.Should().BeApproximately(3, 0.1);
        server.Node.Local.Handshakes.Responder.Count.Should().Be(0, "no handshake was left half open");
    });

    [Fact]
    public Task First_large_message_starts_by_udp_and_has_its_socket_after_three_round_trips() => RunAsync(async stage =>
    {
        (Actor client, Actor server) = stage.StartPair();
        Flow flow = client.FlowTo(server);

        await flow.SendAsync(size: Flow.Huge);
        await stage.Seconds(0.08);
        server.HandleOf(client).Peer.Association.IsMidMessage.Should().BeTrue();
        await stage.Seconds(0.08);

        client.SocketsOpened.Should().Be(1);
        await stage.AllShouldArriveAsync();
    });

    [Theory]
    [InlineData("not admitted", false)]
    [InlineData("not admitted", true)]
    [InlineData("full", false)]
    [InlineData("full", true)]
    [InlineData("stopping", false)]
    [InlineData("stopping", true)]
    public Task Refused_messages_come_back_as_certainly_not_arrived(string refusal, bool isFirstVerdictLost) => RunAsync(async stage =>
    {
        Actor client = stage.Start(), other = stage.Start();
        Actor server = stage.Start(new()
        {
            Admit = caller => refusal != "not admitted" || caller.Id != client.Node.Id,
            MaxPeers = refusal == "full" ? 1 : 10,
            Linger = TimeSpan.FromSeconds(9),
        });
        Flow busy = await server.ConnectAsync(other);
        Task stopped = Task.CompletedTask;
        if (refusal == "stopping")
        {
            stage.SetLink(server, other, FarCut);
            await busy.SendAsync();
            stopped = server.Node.DisposeAsync().AsTask();
        }

        Flow flow = client.FlowTo(server);
        await flow.SendAsync(3);
        await stage.Seconds(BeforeVerdict);
        flow.Statistics.Udp.BytesSent.Should().BePositive("the messages have left");
        if (isFirstVerdictLost)
        {
            await CutAsync(stage, server, client);
        }

        await flow.SettleAsync();
        flow.ShouldHaveHandedBack(0, 3, refusal == "stopping" ? WireError.PeerLeft : WireError.Refused);
        flow.HandedBack.Should().NotContain(message => message.MayHaveArrived);
        server.Received.Should().Be(0);
        await stopped;
    });

    [Fact]
    public Task Messages_behind_a_third_flight_that_never_arrives_go_in_the_next_handshake() => RunAsync(async stage =>
    {
        (Actor client, Actor server) = stage.StartPair();
        await client.FlowTo(server).SendAsync(3);
        await stage.Seconds(BeforeThirdFlight);

        await CutAsync(stage, client, server);

        await stage.AllShouldArriveAsync();
        server.Associations.Should().Be(1);
    });

    [Fact]
    public Task Fresh_start_after_a_lost_verdict_keeps_the_association_and_the_messages_of_both_sides() => RunAsync(async stage =>
    {
        (Actor client, Actor server) = stage.StartPair();
        Flow flow = client.FlowTo(server);
        await flow.SendAsync(3);
        await stage.Seconds(BeforeVerdict);

        Task cut = CutAsync(stage, server, client);
        await stage.UntilAsync(() => flow.Arrived.Count == 3, withinSeconds: 0.1);
        await server.FlowTo(client).SendAsync(3);
        await cut;

        await stage.AllShouldArriveAsync();
        (client.Associations, server.Associations).Should().Be((1, 1));
    });

    [Theory]
    [InlineData(BeforeThirdFlight)]
    [InlineData(BeforeVerdict)]
    public Task Handshake_that_loses_udp_halfway_ends_in_a_tunnel(double after) => RunAsync(async stage =>
    {
        (Actor client, Actor server) = stage.StartPair();
        await client.FlowTo(server).SendAsync(3);
        await stage.Seconds(after);

        stage.SetLink(client, server, Far with { BlocksUdp = true });

        await stage.AllShouldArriveAsync();
        (client.Associations, server.Associations, client.SocketsOpened).Should().Be((1, 1, 1));
    });

    [Fact]
    public Task Node_that_can_no_longer_dial_learns_the_fate_of_its_messages_from_the_peers_call() => RunAsync(
        async stage =>
        {
            (Actor client, Actor server) = stage.StartPair();
            await client.FlowTo(server).SendAsync(3);
            await stage.Seconds(BeforeThirdFlight);

            stage.SetLink(client, server, Far with { BlocksUdp = true });
            stage.SetOneWayLink(client, server, Far with { BlocksUdp = true, RefusesConnects = true });
            await server.FlowTo(client).SendAsync(3);

            await stage.AllShouldArriveAsync();
            stage.ShouldHaveMet(Fault.UdpBlocked);
        },
        seeds: 6);

    [Theory]
    [InlineData(false, WireError.PeerGaveUp)]
    [InlineData(true, WireError.PeerRestarted)]
    public Task Messages_that_arrived_are_not_repeated_to_a_peer_that_has_since_closed_or_restarted(bool restarts, WireError cause) =>
        RunAsync(async stage =>
        {
            (Actor client, Actor server) = stage.StartPair();
            Flow flow = client.FlowTo(server);
            await flow.SendAsync(3);
            await stage.Seconds(BeforeVerdict);

            Task cut = CutAsync(stage, server, client);
            await stage.UntilAsync(() => flow.Arrived.Count == 3, withinSeconds: 0.1);
            if (restarts)
            {
                stage.Simulation.Crash(server.Node);
                stage.Restart(server);
            }
            else
            {
                await server.HandleOf(client).CloseAsync();
            }

            await cut;
            await flow.SettleAsync();
            flow.ShouldHaveHandedBack(0, 3, cause);
            flow.HandedBack.Should().OnlyContain(message => message.MayHaveArrived);

            await flow.SendAsync();
            await flow.SettleAsync();
            flow.Arrived.Should().Equal(0, 1, 2, 3);
        });

    [Theory]
    [InlineData(0, false)]
    [InlineData(0, true)]
    [InlineData(0.25, false)]
    public Task Both_sides_dialling_at_once_fail_no_message_and_repeat_none(double loss, bool isOneOld) => RunAsync(
        async stage =>
        {
            stage.Network.SetLinks(Far with
            {
                Loss = loss,
                Duplication = loss,
                Reordering = loss,
                ReorderingDelay = TimeSpan.FromMilliseconds(300),
            });
            Actor left = stage.Start(), right = stage.Start(new() { IsVersion1 = isOneOld });

            await left.FlowTo(right).SendAsync(3, size: 1_000);
            await stage.UpToSeconds(0.05);
            await right.FlowTo(left).SendAsync(3, size: 1_000);

            await stage.UntilAsync(() => left.Received + right.Received == 6, withinSeconds: loss == 0 ? 0.3 : 30);
            await stage.AllShouldArriveAsync();
            (left.Associations, right.Associations).Should().Be((1, 1));
        },
        seeds: 20);

    private static Task RunAsync(Func<Stage, Task> script, int seeds = 1) => Stage.RunAsync(
        stage =>
        {
            stage.Network.SetLinks(Far);
            return script(stage);
        },
        seeds);

    private static async Task<double> RoundTripsAsync(Stage stage, Func<Task> action)
    {
        TimeSpan start = stage.Simulation.Elapsed;
        await action();
        return (stage.Simulation.Elapsed - start) / (2 * Far.Delay);
    }

    /// <summary>Cuts one direction until the dial has started afresh.</summary>
    private static async Task CutAsync(Stage stage, Actor from, Actor to)
    {
        stage.SetOneWayLink(from, to, FarCut);
        await stage.Seconds(PastFreshStart);
        stage.SetOneWayLink(from, to, Far);
    }
}
