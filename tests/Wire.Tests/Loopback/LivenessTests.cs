using Wire.Tests.Harness;
using Wire.Tests.Platform;
using static Wire.Liveness;
using static Wire.Tests.Harness.Payloads;

namespace Wire.Tests.Loopback;

public class LivenessTests : NodeTest
{
    [NodeTheory, MemberData(nameof(BothBackEnds))]
    public async Task Silent_peer_dies_gets_its_messages_handed_back_and_can_return(BackEnd backEnd)
    {
        Using = backEnd;
        ShareOneLoop();
        (TestNode alice, TestNode bob) = await StartPairAsync(Impatient);
        byte[][] payloads = Mixed(300);
        bob.Tap.Cut();

        await alice.To(bob).SendAllAsync(payloads);
        WireException error = await FailsWith(WireError.PeerSilent, alice.To(bob).FlushAsync());

        error.Message.Should().Contain(bob.Address.ToString());
        UndeliveredEventArgs[] returned = await alice.ExpectHandedBackAsync(WireError.PeerSilent, payloads);
        returned.Should().OnlyContain(message => message.To == alice.To(bob) && message.Lane == 0);
        (alice.To(bob).Liveness, alice.To(bob).QueuedBytes).Should().Be((Dead, 0));

        bob.Tap.Heal();
        await alice.DeliverAsync(bob, Make(1_000), Make(1_001, 100_000));
        await alice.ExpectLivenessAsync(bob, Alive, Suspected, Dead, Alive);
    }

    [NodeFact]
    public async Task Suspected_peer_that_answers_again_loses_nothing()
    {
        ShareOneLoop();
        (TestNode alice, TestNode bob) = await StartPairAsync(Impatient);

        // The shared loop outlasts the node, which by then has forgotten its peers.
        var peer = alice.To(bob).Peer;
        alice.Loop.TurnBegan += () => bob.Tap.BlocksUdp &= peer.Liveness != Suspected;
        await bob.Loop.RunAsync(() => bob.Tap.BlocksTcp = bob.Tap.BlocksUdp = true);

        await alice.DeliverAsync(bob, Numbered(100));

        await alice.ExpectLivenessAsync(bob, Alive, Suspected, Alive);
    }

    [NodeFact]
    public async Task Message_to_a_peer_that_never_answered_certainly_did_not_arrive()
    {
        (TestNode alice, TestNode bob) = (Start(Impatient), Start());
        bob.Tap.Cut();

        await alice.To(bob).Lane(5).SendAsync(Make(1));

        UndeliveredEventArgs returned = (await alice.ExpectHandedBackAsync(WireError.PeerSilent, Make(1)))[0];
        (returned.Lane, returned.MayHaveArrived).Should().Be((5, false));
        await alice.ExpectLivenessAsync(bob, Suspected, Dead);
    }

    [NodeFact]
    public async Task Only_messages_that_left_whole_may_have_arrived()
    {
        ShareOneLoop();
        (TestNode alice, TestNode bob) = await StartPairAsync(Impatient, UdpOnly);
        bob.Tap.Filter = _ => [];
        byte[][] payloads = [Make(1), Make(2, MiB), Make(3)];

        await alice.To(bob).SendAllAsync(payloads);

        (await alice.ExpectHandedBackAsync(WireError.PeerSilent, payloads))
            .Select(message => message.MayHaveArrived)
            .Should().Equal(true, false, false);
        await bob.ExpectAsync(payloads[0]);

        // The one whose acknowledgement was lost must not come a second time.
        bob.Tap.Filter = null;
        await FailsWith(WireError.PeerSilent, alice.To(bob).FlushAsync());
        await alice.DeliverAsync(bob, Make(4));
    }

    [NodeFact]
    public async Task Kept_alive_peer_is_watched_while_idle_and_found_again_after_its_death()
    {
        ShareOneLoop();
        (TestNode alice, TestNode bob) = await StartPairAsync(Impatient);
        alice.To(bob).KeepAlive = true;

        bob.Tap.Cut();
        await alice.ExpectLivenessAsync(bob, Alive, Suspected, Dead);
        bob.Tap.Heal();

        await alice.ExpectLivenessAsync(bob, Alive, Suspected, Dead, Alive);
    }

    [NodeFact]
    public async Task Idle_association_closes_on_both_sides_and_the_next_send_opens_another()
    {
        (TestNode alice, TestNode bob) = (Start(options => options.IdleTimeout = TimeSpan.FromMilliseconds(50)), Start());

        await alice.DeliverAsync(bob, Make(1));

        await alice.ExpectLivenessAsync(bob, Alive, Unknown);
        await bob.ExpectLivenessAsync(alice, Alive, Unknown);
        alice.To(bob).GetStatistics().CongestionWindow.Should().Be(0);
        await bob.DeliverAsync(alice, Make(2));
    }

    [NodeTheory, MemberData(nameof(BothBackEnds))]
    public async Task Messages_that_race_with_idle_closes_are_never_lost(BackEnd backEnd)
    {
        Using = backEnd;
        (TestNode alice, TestNode bob) = await StartPairAsync(
            options => options.IdleTimeout = options.SocketIdleTimeout = TimeSpan.FromMilliseconds(10));
        int Closes() => alice.Livenesses.All.Count(change => change.Current == Unknown);

        async Task TrickleAsync(TestNode from, TestNode to, int seed)
        {
            var random = new Random(seed);
            for (int number = 0; number < 30 || Closes() < 10; number++)
            {
                await from.DeliverAsync(to, Make(number, number % 5 == 0 ? 100_000 : 32));
                await Task.Delay(random.Next(5, 35));
            }
        }

        await Task.WhenAll(TrickleAsync(alice, bob, 1), TrickleAsync(bob, alice, 2));

        alice.Undelivered.All.Concat(bob.Undelivered.All).Should().BeEmpty();
        alice.Livenesses.All.Concat(bob.Livenesses.All).Should().NotContain(change => change.Current == Dead);
    }

    [NodeFact]
    public async Task Restarted_peer_gets_no_old_message_and_new_ones_flow()
    {
        var key = NodeKey.Generate();
        (TestNode alice, TestNode bob) = (Start(), Start(options => options.Key = key));
        await alice.DeliverAsync(bob, Make(0));
        bob.Tap.Cut();
        await alice.To(bob).SendAllAsync(Numbered(5));
        await alice.Loop.FinishTurnAsync();

        TestNode reborn = Start(options => options.Key = key);
        await reborn.DeliverAsync(alice, Make(10));

        await alice.ExpectHandedBackAsync(WireError.PeerRestarted, Numbered(5));
        await FailsWith(WireError.PeerRestarted, alice.To(reborn).FlushAsync());
        await alice.DeliverAsync(reborn, Make(11));
    }

    [NodeFact]
    public async Task Ping_measures_the_proximity_and_announces_it()
    {
        (TestNode alice, TestNode bob) = (Start(), Start());
        WireNodeHandle toBob = alice.To(bob);
        (toBob.Proximity, toBob.Liveness).Should().Be((null, Unknown));

        TimeSpan roundTrip = await toBob.PingAsync();

        toBob.Proximity.Should().BePositive().And.BeLessThanOrEqualTo(roundTrip);
        (await alice.Proximities.WaitForAsync(1))[0].Should().BeGreaterThanOrEqualTo(toBob.Proximity.Value);
        toBob.Liveness.Should().Be(Alive);
    }

    [NodeFact]
    public async Task Ping_within_the_throttle_repeats_the_last_answer()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync(options => options.PingThrottle = TimeSpan.FromHours(1));
        TimeSpan first = await alice.To(bob).PingAsync();

        bob.Tap.Cut();

        (await alice.To(bob).PingAsync()).Should().Be(first);
    }

    [NodeFact]
    public async Task Ping_needs_udp_even_while_a_socket_carries_the_messages()
    {
        ShareOneLoop();
        (TestNode alice, TestNode bob) = await StartPairAsync(Impatient, options => options.PingThrottle = TimeSpan.Zero);
        await alice.To(bob).OpenSocketAsync();
        await alice.To(bob).PingAsync();

        bob.Tap.BlocksUdp = true;

        await FailsWith(WireError.PathUnavailable, alice.To(bob).PingAsync());
        await alice.DeliverAsync(bob, Make(1));
        alice.Livenesses.All.Should().NotContain(change => change.Current == Dead);
    }
}
