namespace Wire.Release1.Mixing;

/// <summary>Checks that one peer's load comes once, whole and in order, and answers its requests.</summary>
internal sealed class LoadReceiver(WireNode node)
{
    private readonly int[] _next = new int[Load.Lanes];
    private readonly HashSet<int> _unreliable = [];

    public int UnreliableCount => _unreliable.Count;

    public async Task ReadAllAsync()
    {
        await foreach (WireMessage message in node.ReceiveAllAsync())
        {
            int lane = message.IsUnreliable ? Load.UnreliableLane : message.Lane;
            int number = Load.NumberOf(message.Payload.Span);
            bool isWhole = message.Payload.Span.SequenceEqual(Load.Message(lane, number));
            Check.That(isWhole, $"Message {number} on lane {lane} is whole.");
            if (message.IsUnreliable)
            {
                Check.That(_unreliable.Add(number), $"Unreliable message {number} comes once.");
                continue;
            }

            Check.Equal(_next[lane]++, number, $"the next message on lane {lane}");
            if (message.IsRequest)
            {
                await message.ReplyAsync(Load.ReplyTo(message.Payload));
            }
        }
    }
}
