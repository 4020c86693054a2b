namespace Wire.Testing.Tests.Randomized;

internal enum Kind
{
    Message,
    Request,
    Unreliable,
}

/// <summary>One message and all that became of it. Its payload is its number and then bytes that follow from the number.</summary>
internal sealed class Letter(int number, Kind kind, Life from, Member to, int lane, int size)
{
    public const int MinSize = sizeof(int);
    public const int MaxSize = 1024 * 1024;

    private const int Variants = 65_521;

    private static readonly byte[] Noise = MakeNoise();

    public int Number => number;

    public Kind Kind => kind;

    public Life From => from;

    public Member To => to;

    public int Lane => lane;

    public int Size => size;

    /// <summary>Goes through a serializer, whose pooled buffer must outlast any wait for room.</summary>
    public bool IsTyped => number % 3 == 0;

    public TimeSpan SentAt { get; init; }

    /// <summary>The two nodes were known to share an association that was working at this time or later.</summary>
    public TimeSpan InTouchAt { get; init; }

    /// <summary>Null while the send waits for room.</summary>
    public bool? IsAccepted { get; set; }

    public bool IsDelivered { get; set; }

    public bool IsHandedBack { get; set; }

    public bool CertainlyDidNotArrive { get; set; }

    public bool IsFlushed { get; set; }

    public byte[] Payload() => [.. BitConverter.GetBytes(number), .. Body];

    public bool Matches(ReadOnlySpan<byte> payload) => payload[MinSize..].SequenceEqual(Body);

    /// <summary>Mostly small, and now and then large enough to ask for a socket.</summary>
    public ReadOnlyMemory<byte> Reply() => Noise.AsMemory(number % Variants, number % 16 == 0 ? 20_000 + number : number % 300);

    public override string ToString() => $"{kind} {number} ({size} B from {from} to {to} on lane {lane})";

    private ReadOnlySpan<byte> Body => Noise.AsSpan(number * 31 % Variants, size - MinSize);

    private static byte[] MakeNoise()
    {
        var noise = new byte[MaxSize + Variants];
        new Random(0).NextBytes(noise);
        return noise;
    }
}
