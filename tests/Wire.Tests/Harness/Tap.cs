namespace Wire.Tests.Harness;

/// <summary>The network as one node meets it. Tests set it from any thread; the sockets obey it on the loop.</summary>
internal sealed class Tap(TappedPlatform loop)
{
    private int _sockets;

    /// <summary>Turns each outgoing datagram into those that really leave.</summary>
    public Func<byte[], byte[][]>? Filter { get; set; }

    /// <summary>Sees all that is written to TCP.</summary>
    public Action<byte[]>? OnStreamBytes { get; set; }

    /// <summary>In both directions.</summary>
    public bool BlocksUdp { get; set; }

    /// <summary>New sockets fail, and the bytes of open ones vanish, in both directions.</summary>
    public bool BlocksTcp { get; set; }

    /// <summary>What is written to TCP stays on its way until <see cref="ReleaseStreams"/>.</summary>
    public bool HoldsStreams { get; set; }

    public long DatagramsSent { get; set; }

    public Recording<int> HeldWrites { get; } = new();

    /// <summary>The open TCP sockets. For the loop alone.</summary>
    public List<TappedStream> Streams { get; } = [];

    /// <summary>The most sockets at once that were dialled here or carried messages, which is what a cap must bound.</summary>
    public int PeakStreams { get; private set; }

    /// <summary>Those of any kind that are not disposed.</summary>
    public int Sockets => Volatile.Read(ref _sockets);

    public void Cut() => BlocksUdp = BlocksTcp = true;

    public void Heal() => BlocksUdp = BlocksTcp = false;

    public void ReleaseStreams() => loop.Post(() =>
    {
        HoldsStreams = false;
        Streams.ForEach(stream => stream.Release());
    });

    public void CountSockets(int change) => Interlocked.Add(ref _sockets, change);

    public void NotePeak() => PeakStreams = Math.Max(PeakStreams, Streams.Count(stream => stream.IsUnderCap));
}

/// <summary>A filter that drops a tenth of the datagrams, repeats a twentieth and lets a twentieth be overtaken.</summary>
internal sealed class BadPath(int seed)
{
    private readonly Random _random = new(seed);
    private byte[]? _delayed;

    public int Dropped { get; private set; }

    public int Repeated { get; private set; }

    public int Reordered { get; private set; }

    public byte[][] Pass(byte[] datagram)
    {
        switch (_random.Next(20))
        {
            case 0 or 1:
                Dropped++;
                return [];
            case 2:
                Repeated++;
                return [datagram, datagram];
            case 3 when _delayed is null:
                _delayed = datagram;
                return [];
            case > 3 when _delayed is { } overtaken:
                Reordered++;
                _delayed = null;
                return [datagram, overtaken];
            default:
                return [datagram];
        }
    }
}
