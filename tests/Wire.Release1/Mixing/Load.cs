using System.Buffers.Binary;

namespace Wire.Release1.Mixing;

/// <summary>The mixed load. A message's length and every byte follow from its lane and its number there.</summary>
internal static class Load
{
    public const int Lanes = 8;
    public const int UnreliableLane = -1;

    /// <summary>The messages on each lane in one burst. The last is a request, so its reply vouches for the rest.</summary>
    public const int BurstLength = 100;

    public static bool IsRequest(int number) => number % 10 == 9;

    public static int NumberOf(ReadOnlySpan<byte> payload) => BinaryPrimitives.ReadInt32BigEndian(payload);

    public static byte[] Message(int lane, int number)
    {
        var random = new Random((number * (Lanes + 1)) + lane + 1);
        byte[] payload = new byte[(lane, number % BurstLength) switch
        {
            (UnreliableLane, _) => random.Next(sizeof(int), 1_025),

            // Above MaxUdpMessageSize and the first credit, as a message and as a request with its reply.
            (1, 50) or (2, 59) => random.Next(100_000, 600_000),
            (_, 19 or 20 or 70) => random.Next(1_000, 20_000),
            _ => random.Next(sizeof(int), 200),
        }];

        random.NextBytes(payload);
        BinaryPrimitives.WriteInt32BigEndian(payload, number);
        return payload;
    }

    public static byte[] ReplyTo(ReadOnlyMemory<byte> request) => [.. Enumerable.Reverse(request.ToArray())];
}
