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

    public int Number => number;

    public Kind Kind => kind;

    public Life From => from;

    public Member To => to;

    public int Lane => lane;

    public int Size => size;

    /// <summary>Null for one that goes on a lane.</summary>
    public string Service { get; init; }

    public Handling Handling { get; init; }

    public string Refusal => $"not {number}";

    public CancellationToken Token { get; set; }

    /// <summary>Goes through a serializer, whose pooled buffer must outlast any wait for room.</summary>
    public bool IsTyped => number % 3 == 0;

    public TimeSpan SentAt { get; init; }

    /// <summary>The two nodes were known to share an association that was working at this time or later.</summary>
    public TimeSpan InTouchAt { get; init; }

    /// <summary>The service was known to take the sender's letters at this time or later.</summary>
    public TimeSpan ServedAt { get; init; }

    /// <summary>Null while the send waits for room.</summary>
    public bool? IsAccepted { get; set; }

    public bool IsDelivered { get; set; }

    public bool IsHandedBack { get; set; }

    public bool CertainlyDidNotArrive { get; set; }

    public bool IsFlushed { get; set; }

    public byte[] Payload() => [.. BitConverter.GetBytes(number), .. Body];

    public bool TrySend() => Service is null ? Handle.Lane(lane).TrySend(Payload()) : Handle.Service(Service).TrySend(Payload());

    public ValueTask SendAsync(CancellationToken token) => (Service, IsTyped) switch
    {
        (null, false) => Handle.Lane(lane).SendAsync(Payload(), token),
        (null, true) => Handle.Lane(lane).SendAsync(Payload(), Serializer, token),
        (_, false) => Handle.Service(Service).SendAsync(Payload(), token),
        (_, true) => Handle.Service(Service).SendAsync(Payload(), Serializer, token),
    };

    public async ValueTask<ReadOnlyMemory<byte>> RequestAsync(CancellationToken token) => (Service, IsTyped) switch
    {
        (null, false) => await Handle.Lane(lane).RequestAsync(Payload(), token),
        (null, true) => await Handle.Lane(lane).RequestAsync(Payload(), Serializer, Serializer, token),
        (_, false) => await Handle.Service(Service).RequestAsync(Payload(), token),
        (_, true) => await Handle.Service(Service).RequestAsync(Payload(), Serializer, Serializer, token),
    };

    public bool Matches(ReadOnlySpan<byte> payload) => payload[MinSize..].SequenceEqual(Body);

    /// <summary>Mostly small, and now and then large enough to ask for a socket.</summary>
    public ReadOnlyMemory<byte> Reply() => Noise.Cut(number, number % 16 == 0 ? 20_000 + number : number % 300);

    public override string ToString() =>
        $"{kind} {number} ({size} B from {from} to {to} {(Service is null ? $"on lane {lane}" : $"for '{Service}', {Handling}")})";

    private static BytesSerializer Serializer => BytesSerializer.Instance;

    private WireNodeHandle Handle => from.HandleOf(to);

    private ReadOnlySpan<byte> Body => Noise.Cut(number * 31, size - MinSize).Span;
}
