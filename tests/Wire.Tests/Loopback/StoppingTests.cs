using System.Collections.Concurrent;
using Wire.Tests.Harness;
using Wire.Tests.Platform;
using static Wire.Tests.Harness.Payloads;

namespace Wire.Tests.Loopback;

public class StoppingTests : NodeTest
{
    [NodeTheory, MemberData(nameof(BothBackEnds))]
    public async Task Messages_sent_just_before_disposal_all_arrive(BackEnd backEnd)
    {
        Using = backEnd;
        (TestNode alice, TestNode bob) = (Start(Lingering), Start());
        byte[][] payloads = Mixed(200);
        Task reading = bob.ExpectAsync(payloads);

        await alice.To(bob).SendAllAsync(payloads);
        await alice.Node.DisposeAsync();

        await reading;
        alice.Undelivered.All.Should().BeEmpty();
    }

    [NodeFact]
    public async Task Disposal_hands_back_what_the_linger_did_not_deliver_before_it_returns()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync(options => options.Linger = TimeSpan.FromMilliseconds(50));
        bob.Tap.Cut();
        await alice.To(bob).SendAllAsync(Mixed(200));

        alice.Node.Dispose();

        alice.Undelivered.All.Should().HaveCount(200);
        await alice.ExpectHandedBackAsync(WireError.Stopped, Mixed(200));
    }

    [NodeTheory, InlineData(false), InlineData(true)]
    public async Task Peers_are_told_at_once_and_get_their_messages_back(bool overTcp)
    {
        (TestNode alice, TestNode bob) = await StartPairAsync(overTcp ? [AllBySocket] : []);
        await (overTcp ? alice.To(bob).OpenSocketAsync() : Task.CompletedTask);
        byte[][] unread = Numbered(10, 20 * KiB);
        await alice.To(bob).SendAllAsync(unread);
        await Eventually(() => alice.To(bob).QueuedBytes < 190 * KiB);

        await bob.Node.DisposeAsync();

        await alice.ExpectLivenessAsync(bob, Liveness.Alive, Liveness.Dead);
        WireMessage[] held = await bob.Node.ReceiveAllAsync().ToArrayAsync();
        held.Select(message => message.Payload.Number()).Should().Equal(Enumerable.Range(0, held.Length)).And.NotBeEmpty();
        await alice.ExpectHandedBackAsync(WireError.PeerLeft, unread[held.Length..]);
    }

    [NodeFact]
    public async Task Disposal_ends_every_call_that_waits()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync(options => options.MaxQueuedBytes = 100);
        WireNodeHandle toBob = alice.To(bob);
        bob.Tap.Cut();
        await toBob.SendAsync(Make(1, 90));
        Task[] waiting =
        [
            toBob.SendAsync(Make(2)).AsTask(), toBob.RequestAsync(Make(3)).AsTask(), toBob.Lane(1).RequestAsync(Make(4)).AsTask(),
            toBob.FlushAsync(), toBob.PingAsync(), toBob.OpenSocketAsync(),
            alice.Node.ReceiveAsync().AsTask(), alice.Node.ConnectAsync(bob.Address.EndPoint.ToString()),
        ];

        await alice.Node.DisposeAsync();

        await Task.WhenAll(waiting.Select(call => FailsWith(WireError.Stopped, call)));
        await alice.ExpectHandedBackAsync(WireError.Stopped, Make(1, 90));
    }

    [NodeFact]
    public async Task Disposed_node_refuses_new_work_and_may_be_disposed_again()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        WireNodeHandle toBob = alice.To(bob);

        await Task.WhenAll(Task.Run(alice.Node.Dispose), alice.Node.DisposeAsync().AsTask());
        alice.Node.Dispose();

        Func<Task>[] calls =
        [
            () => toBob.SendAsync(Make(1)).AsTask(),
            () => toBob.Lane(3).SendAsync(Make(1)).AsTask(),
            () => toBob.RequestAsync(Make(1)).AsTask(),
            () => Task.FromResult(toBob.TrySend([1])),
            () => Task.FromResult(toBob.TrySendUnreliable([1])),
            () => Task.FromResult(alice.To(bob)),
            () => toBob.PingAsync(),
            () => toBob.OpenSocketAsync(),
            () => toBob.DisconnectAsync(),
            () => alice.Node.ConnectAsync(bob.Address.ToString()),
        ];
        await Task.WhenAll(calls.Select(Assert.ThrowsAsync<ObjectDisposedException>));
        await toBob.FlushAsync();
    }

    [NodeFact]
    public async Task Acknowledged_messages_can_be_read_after_disposal()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        await alice.To(bob).SendAllAsync(Numbered(10));
        await alice.To(bob).FlushAsync();

        await bob.Node.DisposeAsync();

        await bob.ExpectAsync(Numbered(10));
        await FailsWith(WireError.Stopped, bob.ReceiveAsync());
    }

    [NodeTheory, InlineData("handler"), InlineData("inline receiver"), InlineData("admit")]
    public async Task Disposal_from_a_callback_only_starts_the_stop(string callback)
    {
        TestNode bob = null;
        var returned = new Recording<bool>();
        bool Stop()
        {
            bob.Node.Dispose();
            returned.Add(bob.Node.DisposeAsync().AsTask().IsCompleted);
            return true;
        }

        // With this linger, a disposal that waited for itself would outlast the test's patience.
        bob = Start(Lingering, options =>
        {
            options.InlineReceiver = callback == "inline receiver" ? _ => Stop() : null;
            options.Admit = callback == "admit" ? _ => Stop() : null;
        });
        bob.Node.LivenessChanged += (_, _) => _ = callback == "handler" && Stop();
        await Start().To(bob).SendAsync(Make(1));

        (await returned.WaitForAsync(1))[0].Should().BeTrue();
        await Eventually(() => bob.Loop.HasEnded);
    }

    [NodeTheory, MemberData(nameof(BothBackEnds))]
    public async Task Every_message_accepted_during_disposal_is_acknowledged_or_handed_back(BackEnd backEnd)
    {
        Using = backEnd;
        for (int round = 0; round < 12; round++)
        {
            TestNode alice = Start(options => (options.Linger, options.MaxQueuedBytes) = (TimeSpan.FromMilliseconds(round % 3), 300 * KiB));
            TestNode bob = Start();
            WireNodeHandle toBob = alice.To(bob);
            ConcurrentBag<int> accepted = [];
            Task<int[]> reading = bob.Node.ReceiveAllAsync().Select(message => message.Payload.Number()).ToArrayAsync().AsTask();
            Task sending = Task.WhenAll(Enumerable.Range(0, 4)
                .Select(sender => Task.Run(() => SendUntilStoppedAsync(toBob.Lane(sender % 2), sender, accepted))));

            await Eventually(() => accepted.Count > 200 * round);
            await alice.Node.DisposeAsync();
            UndeliveredEventArgs[] returned = alice.Undelivered.All;
            await sending;
            await bob.Node.DisposeAsync();

            int[] arrived = await reading;
            int[] handedBack = [.. returned.Select(message => message.Payload.Number())];
            (arrived.Distinct().Count(), handedBack.Distinct().Count()).Should().Be((arrived.Length, handedBack.Length));
            arrived.Union(handedBack).Order().Should().Equal(accepted.Order());
            returned.Where(message => !message.MayHaveArrived).Select(message => message.Payload.Number())
                .Intersect(arrived).Should().BeEmpty();
            toBob.QueuedBytes.Should().Be(0);
        }
    }

    [NodeFact]
    public async Task Both_sides_may_stop_while_their_socket_disconnects()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        await alice.To(bob).OpenSocketAsync();
        alice.Tap.HoldsStreams = true;
        Task disconnecting = alice.To(bob).DisconnectAsync();
        await alice.States.WaitForAsync(2);

        await Task.WhenAll(alice.Node.DisposeAsync().AsTask(), bob.Node.DisposeAsync().AsTask(), disconnecting);

        await alice.ExpectStatesAsync(bob, WireState.UsingTcp, WireState.UsingUdpWaitingForTcpDisconnect, WireState.UsingUdp);
    }

    private static void Lingering(WireOptions options) => options.Linger = Patience;

    private static async Task SendUntilStoppedAsync(WireLane lane, int sender, ConcurrentBag<int> accepted)
    {
        try
        {
            for (int count = 0; ; count++)
            {
                await lane.SendAsync(Make((count * 4) + sender, count % 50 == 49 ? 70_000 : 200));
                accepted.Add((count * 4) + sender);
            }
        }
        catch (Exception exception) when (exception is ObjectDisposedException or WireException { Error: WireError.Stopped })
        {
        }
    }
}
