using Wire.Primitives;
using Wire.Tests.Harness;
using Wire.Tests.Platform;
using static Wire.Tests.Harness.Payloads;

namespace Wire.Tests.Selector;

public class SelectorManagerTests : NodeTest
{
    [NodeTheory, MemberData(nameof(BothBackEnds))]
    public async Task Idle_loop_sleeps_with_an_association_and_a_socket_open(BackEnd backEnd)
    {
        Using = backEnd;
        ShareOneLoop();
        (TestNode alice, TestNode bob) = await StartPairAsync();
        await alice.To(bob).OpenSocketAsync();
        await alice.DeliverAsync(bob, Mixed(1_000));
        await Eventually(() => alice.Loop.SleepsFor > 600 * Time.Second);
        long turns = alice.Loop.Turns;

        // That nothing happens raises no event. A few late wake-ups may, but a spinning or polling loop takes far more.
        await Task.Delay(300);

        alice.Loop.Turns.Should().BeLessThan(turns + 5);
        await bob.DeliverAsync(alice, Make(1));
    }

    [NodeFact]
    public async Task Many_nodes_share_one_loop_and_it_outlives_each_of_them()
    {
        SelectorManager selector = ShareOneLoop();
        TestNode[] ring = [.. Enumerable.Range(0, 30).Select(_ => Start())];

        await Task.WhenAll(ring.Select((node, index) => node.DeliverAsync(ring[(index + 1) % ring.Length], Mixed(100))));
        await Task.WhenAll(ring.Select(node => node.Node.DisposeAsync().AsTask()));

        selector.OpenSockets.Should().Be(0);
        await Start().DeliverAsync(Start(), Make(1));
    }

    [NodeFact]
    public async Task Disposing_a_selector_stops_its_nodes_and_refuses_new_ones()
    {
        SelectorManager selector = ShareOneLoop();
        (TestNode alice, TestNode bob) = await StartPairAsync();
        TestNode silent = Start();
        silent.Tap.Cut();
        await alice.To(silent).SendAsync(Make(1));

        await selector.DisposeAsync();

        await alice.ExpectHandedBackAsync(WireError.Stopped, Make(1));
        await FailsWith(WireError.Stopped, bob.ReceiveAsync());
        Assert.Throws<ObjectDisposedException>(() => Start());
    }

    [NodeFact]
    public async Task Stall_of_the_loop_longer_than_dead_after_kills_no_peer()
    {
        ShareOneLoop();
        (TestNode alice, TestNode bob) = await StartPairAsync(Impatient);
        bob.Tap.Cut();
        await alice.To(bob).SendAsync(Make(1));
        await alice.Loop.FinishTurnAsync();

        await alice.Loop.WhileHeldAsync(() =>
        {
            bob.Tap.Heal();
            return Task.Delay(Time.ToSpan(alice.Node.Local.Settings.DeadAfter * 11 / 10));
        });

        await bob.ExpectAsync(Make(1));
        await alice.To(bob).FlushAsync();
    }

    [Fact]
    public void Negative_cap_is_refused() => Assert.Throws<ArgumentOutOfRangeException>("maxOpenSockets", () => new SelectorManager(-1));
}
