using Wire.Diagnostics;

namespace Wire.Testing.Tests.FieldFaults;

/// <summary>Faults that only a certain kind of traffic brings out.</summary>
public class TrafficTests
{
    private static readonly WireOptions Answering =
        new() { MaxOpenSockets = 0, InlineReceiver = message => _ = message.IsRequest && message.TryReply([1]) };

    [Fact]
    public Task Dead_peer_that_gets_only_unreliable_messages_is_found_dead() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        WireNodeHandle handle = (await alice.ConnectAsync(bob)).Handle;
        stage.Simulation.Crash(bob.Node);

        // Too few to fill the congestion window, so that none is left waiting.
        for (int second = 0; second < 15; second++)
        {
            handle.TrySendUnreliable([1]).Should().BeTrue();
            await stage.Seconds(1);
        }

        alice.Verdicts.Should().Equal(Liveness.Alive, Liveness.Suspected, Liveness.Dead);
    });

    [Fact]
    public Task Unreliable_messages_that_fill_every_datagram_do_not_starve_the_lanes() => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Stage.Clear with { BitsPerSecond = 2_000_000, MaxPacketSize = 1_228, QueueBytes = 10_000 });
        (Actor alice, Actor bob) = stage.StartPair(Answering);
        WireNodeHandle handle = alice.HandleOf(bob);
        await handle.PingAsync();
        await handle.SendAsync(new byte[50_000]);

        // Two of these leave no room in a datagram of 1,200 bytes.
        byte[] half = new byte[579];
        for (int round = 0; round < 200 && handle.QueuedBytes > 0; round++)
        {
            while (handle.TrySendUnreliable(half))
            {
            }

            await stage.Seconds(0.01);
        }

        handle.GetStatistics().Udp.MessagesSent.Should().Be(1);
    });

    [Fact]
    public Task Path_that_slows_down_under_requests_both_ways_settles_at_a_packet_for_each_message() => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(new Link { Delay = TimeSpan.FromMicroseconds(50) });
        (Actor alice, Actor bob) = stage.StartPair(Answering);
        WireNodeHandle[] handles = [alice.HandleOf(bob), bob.HandleOf(alice)];
        long Packets() => handles.Sum(handle => handle.GetStatistics().PacketsSent);
        Task RequestAsync(int count) => Task.WhenAll(handles.Select(async handle =>
        {
            for (int index = 0; index < count; index++)
            {
                await handle.RequestAsync(new byte[1]);
            }
        }));

        await RequestAsync(100);
        stage.Network.SetLinks(new Link { Delay = TimeSpan.FromMilliseconds(25) });
        await RequestAsync(50);
        long before = Packets();
        await RequestAsync(50);

        // Each way, 50 requests and 50 replies.
        (Packets() - before).Should().BeLessThanOrEqualTo(220);
        handles.Should().AllSatisfy(handle => handle.GetStatistics().RoundTrip
            .Should().BeCloseTo(TimeSpan.FromMilliseconds(50), TimeSpan.FromMilliseconds(5)));
    });

    [Fact]
    public Task Verdict_is_not_overtaken_by_the_packet_behind_it_when_fifty_nodes_dial_a_hub() => Stage.RunAsync(
        async stage =>
        {
            stage.Network.SetLinks(new Link());
            Actor hub = stage.Start();

            await Task.WhenAll(stage.StartMany(50).Select(caller => caller.ConnectAsync(hub)));

            stage.Actors.Sum(actor => actor.Dropped(DropReason.UnknownAssociation)).Should().Be(0);
            hub.Associations.Should().Be(50);
        },
        seeds: 1);
}
