using System.Buffers.Binary;

namespace Wire.Stress.Tests;

internal enum MessageKind
{
    Reliable,
    Request,
    Unreliable,
}

/// <summary>What a service's handler does with a message.</summary>
internal enum Handling
{
    Prompt,
    Waits,
    Blocks,
    Throws,
    Refuses,
}

/// <summary>One attempt to send, and all that became of it. Every byte of its payload follows from its number.</summary>
internal sealed class Message(Link link, MessageKind kind, int lane, int length, string? service)
{
    public const int MinLength = sizeof(long);

    private readonly TaskCompletionSource _settled = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private Arrival? _arrival;
    private HandBack? _handBack;

    public Link Link => link;

    public MessageKind Kind => kind;

    public int Lane => lane;

    /// <summary>Null for one that goes on a lane.</summary>
    public string? Service => service;

    public Handling Handling { get; } =
        service is not null && Chance.OneIn(4) ? Chance.Pick(Enum.GetValues<Handling>()) : Handling.Prompt;

    /// <summary>Why a request failed.</summary>
    public WireException? Failure { get; set; }

    /// <summary>A moment before the call, which also serves as the message's number.</summary>
    public long Began { get; } = Moment.Now();

    /// <summary>A moment after the call succeeded.</summary>
    public long Accepted { get; set; } = Moment.Never;

    public Arrival? Arrival => _arrival;

    public HandBack? HandBack => _handBack;

    /// <summary>Ends when it has arrived or been handed back.</summary>
    public Task Settled => _settled.Task;

    private ReadOnlySpan<byte> Body => Noise.Cut(Began, length - MinLength);

    public static long NumberOf(ReadOnlySpan<byte> payload) =>
        BinaryPrimitives.TryReadInt64BigEndian(payload, out long number) ? number : 0;

    public byte[] CreatePayload()
    {
        byte[] payload = new byte[length];
        BinaryPrimitives.WriteInt64BigEndian(payload, Began);
        Body.CopyTo(payload.AsSpan(MinLength));
        return payload;
    }

    public bool Matches(ReadOnlySpan<byte> payload) =>
        NumberOf(payload) == Began && payload[MinLength..].SequenceEqual(Body);

    public bool TrySet(Arrival arrival) => TrySetOnce(ref _arrival, arrival);

    public bool TrySet(HandBack handBack) => TrySetOnce(ref _handBack, handBack);

    public override string ToString() =>
        $"{kind} message {Began} ({length} B, {link}, {service ?? $"lane {lane}"}, accepted at {Accepted}; {Arrival}; {HandBack})";

    private bool TrySetOnce<T>(ref T? outcome, T value)
        where T : class
    {
        bool isFirst = Interlocked.CompareExchange(ref outcome, value, null) is null;
        _settled.TrySetResult();
        return isFirst;
    }
}

internal sealed record Arrival(long At, NodeRun Receiver);

internal sealed record HandBack(long At, bool MayHaveArrived, WireError Cause);
