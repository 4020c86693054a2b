using Wire.Tests.Harness;
using static Wire.Tests.Harness.Payloads;

namespace Wire.Tests.Loopback;

public class UnreliableTests : NodeTest
{
    [NodeFact]
    public async Task Largest_unreliable_message_opens_an_association_and_a_larger_one_throws()
    {
        (TestNode alice, TestNode bob) = (Start(), Start());
        byte[] largest = Make(1, alice.To(bob).MaxUnreliableSize);

        Assert.Throws<ArgumentException>(() => alice.To(bob).TrySendUnreliable([.. largest, 0]))
            .Message.Should().Contain("MaxUnreliableSize");
        alice.To(bob).TrySendUnreliable(largest).Should().BeTrue();

        WireMessage message = await bob.ReceiveAsync();
        message.Payload.ShouldBe(largest);
        (message.IsUnreliable, message.IsRequest, message.From.Id).Should().Be((true, false, alice.Id));
    }

    [NodeTheory, InlineData(true), InlineData(false)]
    public async Task Unreliable_messages_arrive_at_most_once_and_are_never_sent_again(bool withSocket)
    {
        ShareOneLoop();
        (TestNode alice, TestNode bob) = await StartPairAsync();
        await (withSocket ? alice.To(bob).OpenSocketAsync() : Task.CompletedTask);
        (int full, int dropped) = (0, 0);
        alice.Tap.Filter = datagram =>
        {
            bool drop = datagram.Length > 1_000 && ++full % 5 == 0;
            dropped += drop ? 1 : 0;
            return drop ? [] : [datagram, datagram];
        };

        Assert.All(Numbered(50, 1_000), payload => Assert.True(alice.To(bob).TrySendUnreliable(payload)));
        await Eventually(() => !alice.To(bob).Peer.Outbox.HasUnreliable);
        await alice.To(bob).PingAsync();
        await alice.Node.DisposeAsync();
        await bob.Node.DisposeAsync();

        int[] arrived = await bob.Node.ReceiveAllAsync().Select(message => message.Payload.Number()).ToArrayAsync();
        dropped.Should().BePositive();
        arrived.Should().OnlyHaveUniqueItems().And.HaveCount(50 - dropped);
        alice.Undelivered.All.Should().BeEmpty();
    }

    [NodeFact]
    public async Task Unreliable_sends_are_told_no_once_the_window_and_their_queue_are_full()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync(UdpOnly);
        WireNodeHandle toBob = alice.To(bob);
        long window = toBob.GetStatistics().CongestionWindow;
        bob.Tap.Cut();
        long bytes = 0;
        alice.Tap.Filter = datagram =>
        {
            bytes += datagram.Length > 1_000 ? datagram.Length : 0;
            return [datagram];
        };

        for (int accepted = 0; toBob.TrySendUnreliable(Make(1, 1_000)); accepted++)
        {
            accepted.Should().BeLessThan(1_000);
            await alice.Loop.FinishTurnAsync();
        }

        bytes.Should().BeInRange(1, window + 1_200);
    }
}
