using Wire.Streams;
using Wire.Tests.Harness;
using Wire.Tests.Platform;
using static Wire.Tests.Harness.Payloads;

namespace Wire.Tests.Loopback;

/// <summary>The collections that this much memory causes would stall every test beside it.</summary>
[Collection(nameof(ProcessWideTests))]
public class ReceiveBudgetTests : NodeTest
{
    [NodeFact]
    public async Task Ten_largest_messages_at_once_take_turns_in_a_smaller_budget()
    {
        const long Budget = 256 * MiB;
        TestNode bob = Start(options => options.ReceiveBudget = Budget);
        TestNode[] senders = [.. Enumerable.Range(0, 10).Select(_ => Start())];
        byte[] payload = Make(1, 64 * MiB);
        ReceiveBudget budget = bob.Node.Local.Budget;
        long mostUsed = 0;
        bob.Loop.TurnBegan += () => mostUsed = Math.Max(mostUsed, budget.Held + budget.Messages.Reserved);

        await Task.WhenAll(senders.Select(sender => sender.To(bob).SendAsync(payload).AsTask()));
        await Eventually(() => budget.Messages.HasWaiters);
        List<NodeId> heardFrom = [];
        while (heardFrom.Count < senders.Length)
        {
            WireMessage message = await bob.ReceiveAsync();
            message.Payload.ShouldBe(payload);
            heardFrom.Add(message.From.Id);
        }

        heardFrom.Order().Should().Equal(senders.Select(sender => sender.Id).Order());
        mostUsed.Should().BeInRange(payload.Length, Budget);
    }
}
