using System.Buffers.Binary;

namespace Wire.Testing.Tests.FieldFaults;

/// <summary>Numbered messages through one handle, and what became of each.</summary>
internal sealed class Flow
{
    public const int Small = 32;
    public const int Large = 100_000;
    public const int Huge = 1_000_000;

    private const int HeaderSize = 8;

    private static readonly byte[] Noise = MakeNoise();

    private readonly Stage _stage;
    private readonly int _id;
    private readonly List<int> _sizes = [];

    public Flow(Stage stage, WireNodeHandle handle)
    {
        (_stage, Handle, _id) = (stage, handle, stage.Flows.Count);
        stage.Flows.Add(this);
    }

    public WireNodeHandle Handle { get; }

    public PeerStatistics Statistics => Handle.GetStatistics();

    public int Sent => _sizes.Count;

    public int Damaged { get; private set; }

    public List<int> Arrived { get; } = [];

    public List<(int Number, WireError Cause, bool MayHaveArrived)> HandedBack { get; } = [];

    public static Flow Of(Stage stage, ReadOnlySpan<byte> message) => stage.Flows[BinaryPrimitives.ReadInt32BigEndian(message)];

    public async Task SendAsync(int count = 1, int size = Small)
    {
        for (int i = 0; i < count; i++)
        {
            byte[] message = new byte[size];
            BinaryPrimitives.WriteInt32BigEndian(message, _id);
            BinaryPrimitives.WriteInt32BigEndian(message.AsSpan(4), Sent);
            _sizes.Add(size);
            BodyOf(Sent - 1).CopyTo(message.AsSpan(HeaderSize));
            await Handle.SendAsync(message);
        }
    }

    /// <summary>Each round has messages that share a datagram, one that needs several, and one that asks for a socket.</summary>
    public async Task SendMixedAsync(int rounds = 1)
    {
        for (int round = 0; round < rounds; round++)
        {
            await SendAsync(10);
            await SendAsync(size: 5_000);
            await SendAsync(size: Large);
        }
    }

    /// <summary>Sends twenty messages a second.</summary>
    public async Task TrickleAsync(double seconds, int size = Small)
    {
        for (int i = 0; i < seconds * 20; i++)
        {
            await SendAsync(size: size);
            await _stage.Seconds(0.05);
        }
    }

    /// <summary>Waits until all is settled. What was not handed back must have arrived once and in order.</summary>
    public async Task SettleAsync(double withinSeconds = 60)
    {
        await _stage.UntilAsync(() => Handle.QueuedBytes == 0, withinSeconds);
        await _stage.Seconds(0.001);
        int[] returned = [.. HandedBack.Select(message => message.Number)];
        int[] doubtful = [.. HandedBack.Where(message => message.MayHaveArrived).Select(message => message.Number)];
        Assert.Equal(returned.Distinct().Order(), returned);
        Assert.Equal(Enumerable.Range(0, Sent).Except(returned).Union(doubtful.Intersect(Arrived)).Order(), Arrived);
    }

    public async Task ShouldArriveAsync(double withinSeconds = 60)
    {
        await SettleAsync(withinSeconds);
        HandedBack.Should().BeEmpty();
    }

    public void ShouldHaveHandedBack(int first, int count, WireError cause) =>
        HandedBack.Select(message => (message.Number, message.Cause))
            .Should().Equal(Enumerable.Range(first, count).Select(number => (number, cause)));

    public void OnArrived(ReadOnlySpan<byte> message) => Arrived.Add(Check(message));

    public void OnHandedBack(UndeliveredEventArgs message) =>
        HandedBack.Add((Check(message.Payload.Span), message.Error.Error, message.MayHaveArrived));

    private static byte[] MakeNoise()
    {
        byte[] noise = new byte[2 * Huge];
        new Random(0).NextBytes(noise);
        return noise;
    }

    private ReadOnlySpan<byte> BodyOf(int number) => Noise.AsSpan(number + _id, _sizes[number] - HeaderSize);

    private int Check(ReadOnlySpan<byte> message)
    {
        int number = BinaryPrimitives.ReadInt32BigEndian(message[4..]);
        Damaged += message[HeaderSize..].SequenceEqual(BodyOf(number)) ? 0 : 1;
        return number;
    }
}
