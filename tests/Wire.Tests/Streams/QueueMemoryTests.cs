using Wire.Primitives;
using Wire.Streams;
using Wire.Tests.Harness;
using Wire.Tests.Platform;
using static Wire.Tests.Harness.Payloads;

namespace Wire.Tests.Streams;

/// <summary>These weigh the whole process's heap, so nothing may run beside them.</summary>
[Collection(nameof(ProcessWideTests))]
public class QueueMemoryTests : NodeTest
{
    [NodeFact]
    public async Task Refused_messages_that_wait_for_a_slow_handler_hold_about_what_was_queued()
    {
        TestNode alice = Start(), bob = Start(options => options.MaxMessageSize = KiB);
        WireNodeHandle toBob = alice.To(bob);
        var released = new TaskCompletionSource();
        alice.Node.Undelivered += (_, _) => released.Task.Wait(Patience);
        byte[][] payloads = Numbered(4_000, KiB + 1);

        await alice.Loop.WhileHeldAsync(() => toBob.SendAllAsync(payloads));
        await Eventually(() => toBob.Peer.Outbox[0].Extent is var (start, end) && start == end);
        long mostBytesHeld = (long)alice.Node.Loop.Buffers.Outstanding * BufferPool.LargeSize;
        released.SetResult();

        mostBytesHeld.Should().BeLessThan(3 * 4 * MiB);
        await alice.ExpectHandedBackAsync(WireError.MessageTooLarge, payloads);
    }

    [NodeFact]
    public async Task Receive_queue_gives_its_memory_back_once_a_pile_up_is_read()
    {
        const int Count = 1_000_000;
        TestNode node = Start();
        await node.Node.Self.SendAsync(Make(0));
        WireMessage message = await node.ReceiveAsync();
        var credit = new Credit(new BudgetShare(node.Node.Local.Budget, node.Node.Local));
        long before = GC.GetTotalMemory(forceFullCollection: true);

        // Straight into the queue, since credit would let so many in only from many peers.
        node.Loop.Post(() =>
        {
            for (int count = 0; count < Count; count++)
            {
                node.Node.Local.Received.Add(message, credit);
            }
        });
        await node.Loop.FinishTurnAsync();
        long piledUp = GC.GetTotalMemory(forceFullCollection: true) - before;
        int read = Enumerable.Range(0, Count + 1).Count(number => node.Node.TryReceive(out _));
        long kept = GC.GetTotalMemory(forceFullCollection: true) - before;

        read.Should().Be(Count);
        piledUp.Should().BeGreaterThan(24 * MiB);
        kept.Should().BeLessThan(piledUp / 4);
    }
}
