using System.Buffers.Binary;

namespace Wire.Tests.Harness;

/// <summary>Payloads that carry their number, and in which any shifted or swapped bytes show.</summary>
internal static class Payloads
{
    // A prime, so that no buffer size is a multiple of the pattern's period.
    private const int Period = 65_521;

    private static readonly byte[] Pattern = Platform.BackEnds.RandomBytes(Period)[0];

    public static byte[] Make(int number, int size = 32)
    {
        byte[] payload = new byte[size];
        for (int filled = 0, from = number % Period; filled < size; filled += Period - from, from = 0)
        {
            Pattern.AsSpan(from, Math.Min(Period - from, size - filled)).CopyTo(payload.AsSpan(filled));
        }

        BinaryPrimitives.TryWriteInt32BigEndian(payload, number);
        return payload;
    }

    public static byte[][] Numbered(int count, int size = 32) => [.. Enumerable.Range(0, count).Select(number => Make(number, size))];

    /// <summary>32 bytes each, with 100,000 at intervals.</summary>
    public static byte[][] Mixed(int count, int largeEvery = 100) =>
        [.. Enumerable.Range(0, count).Select(number => Make(number, (number + 1) % largeEvery == 0 ? 100_000 : 32))];

    public static int Number(this ReadOnlyMemory<byte> payload) =>
        payload.Length < sizeof(int) ? -1 : BinaryPrimitives.ReadInt32BigEndian(payload.Span);

    public static void ShouldBe(this ReadOnlyMemory<byte> payload, byte[] expected, int index = 0)
    {
        if (!payload.Span.SequenceEqual(expected))
        {
            Assert.Fail(
                $"Message {index} should be number {Number(expected)} with {expected.Length} bytes, " +
                $"but differs: it is number {payload.Number()} with {payload.Length}.");
        }
    }

    public static async Task SendAllAsync(this WireNodeHandle handle, byte[][] payloads, int lane = 0)
    {
        foreach (byte[] payload in payloads)
        {
            await handle.Lane(lane).SendAsync(payload).ConfigureAwait(false);
        }
    }
}
