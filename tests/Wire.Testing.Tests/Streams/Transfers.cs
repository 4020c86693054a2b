using Wire.Streams;

namespace Wire.Testing.Tests.Streams;

/// <summary>What the tests of credit share.</summary>
internal static class Transfers
{
    public const int KiB = 1024;
    public const int MiB = 1024 * KiB;

    /// <summary>A link whose queue holds a round trip's worth.</summary>
    public static Link LinkOf(int megabitsPerSecond, int roundTripMilliseconds) => new()
    {
        BitsPerSecond = megabitsPerSecond * 1_000_000L,
        Delay = TimeSpan.FromMilliseconds(roundTripMilliseconds / 2.0),
        QueueBytes = Math.Max(64 * KiB, megabitsPerSecond * roundTripMilliseconds * 125),
    };

    /// <summary>Sends messages that are numbered from 0.</summary>
    public static async Task SendManyAsync(this WireNodeHandle to, int count, int size, int lane = 0)
    {
        byte[] payload = new byte[size];
        for (int number = 0; number < count; number++)
        {
            BitConverter.TryWriteBytes(payload, number);
            await to.Lane(lane).SendAsync(payload);
        }
    }

    /// <summary>Reads messages of <see cref="SendManyAsync"/>, and checks the order of each peer's lanes.</summary>
    public static async Task ReadManyAsync(this WireNode node, int count)
    {
        Dictionary<(NodeId, int), int> expected = [];
        for (; count > 0; count--)
        {
            WireMessage message = await node.ReceiveAsync();
            int number = expected.GetValueOrDefault((message.From.Id, message.Lane));
            Assert.Equal(number, BitConverter.ToInt32(message.Payload.Span));
            expected[(message.From.Id, message.Lane)] = number + 1;
        }
    }

    public static async Task<double> SecondsForAsync(this Simulation simulation, Func<Task> action)
    {
        TimeSpan start = simulation.Elapsed;
        await action();
        return (simulation.Elapsed - start).TotalSeconds;
    }

    public static long Used(this ReceiveBudget budget) => budget.Held + budget.Messages.Reserved + budget.Replies.Reserved;
}
