using System.Buffers.Binary;
using System.Diagnostics;

namespace Wire.Benchmarks.Streams;

/// <summary>The same code over a <see cref="WireStream"/> and over an <c>SslStream</c>.</summary>
internal static class StreamRows
{
    private const int BlockSize = 64 * 1024;
    private const int SmallSize = 64;
    private const int IdleStreams = 10_000;

    private static readonly TimeSpan Lap = TimeSpan.FromSeconds(1);

    private static readonly (string, Func<Task<Connector>>)[] Contenders =
    [
        ("Wire", () => Task.FromResult<Connector>(new WireConnector())),
        ("TLS", () => Task.FromResult<Connector>(new TlsConnector())),
    ];

    public static async Task BulkAsync(Race race) => race.Compare(
        await race.RunAsync("One stream, in writes and reads of 64 KiB", "MiB/s", Contenders, async connector =>
        {
            await MoveAsync(connector, Lap / 2);
            return await MoveAsync(connector, Lap);
        }),
        "Wire",
        "TLS",
        atLeast: 1.2);

    public static async Task OpenAsync(Race race) => race.Compare(
        await race.RunAsync("Open, 64 B each way, close; one at a time", "/s", Contenders, async connector =>
        {
            await OpenManyAsync(connector, Lap / 2);
            return await OpenManyAsync(connector, Lap);
        }),
        "Wire",
        "TLS",
        atLeast: 20);

    public static async Task IdleAsync(Race race)
    {
        Console.WriteLine($"\n{IdleStreams:N0} idle streams between two nodes");
        using WireConnector crowded = new() { Handler = EchoAsync }, lone = new() { Handler = EchoAsync };
        await using Stream besideCrowd = await crowded.OpenAsync(), alone = await lone.OpenAsync();
        await RoundTripAsync(besideCrowd, Lap);

        var held = new List<Stream>(IdleStreams);
        long before = await MemoryAsync();
        for (byte[] bytes = new byte[SmallSize]; held.Count < IdleStreams;)
        {
            held.Add(await crowded.OpenAsync());
            await ExchangeAsync(held[^1], bytes, held.Count);
        }

        race.Judge("KB for each, at both ends together", (await MemoryAsync() - before) / 1_000.0 / IdleStreams, atMost: 2);

        List<double> withCrowd = [], without = [];
        for (int round = 0; round < race.Rounds; round++)
        {
            withCrowd.Add(await RoundTripAsync(besideCrowd, Lap));
            without.Add(await RoundTripAsync(alone, Lap));
        }

        double ratio = Race.Report("crowded", withCrowd, "µs") / Race.Report("alone", without, "µs");
        race.Judge("round trip, crowded / alone", ratio, atMost: 1.2);
        held.ForEach(stream => stream.Dispose());
    }

    private static async Task<double> MoveAsync(Connector connector, TimeSpan duration)
    {
        var received = new TaskCompletionSource<long>(TaskCreationOptions.RunContinuationsAsynchronously);
        connector.Handler = async stream =>
        {
            byte[] block = new byte[BlockSize];
            long count = 0;
            while (await stream.ReadAtLeastAsync(block, BlockSize, throwOnEndOfStream: false) == BlockSize
                && BinaryPrimitives.ReadInt64LittleEndian(block) == count)
            {
                count++;
            }

            received.SetResult(count);
        };

        await using Stream stream = await connector.OpenAsync();
        byte[] block = new byte[BlockSize];
        long start = Stopwatch.GetTimestamp(), sent = 0;
        for (; Stopwatch.GetElapsedTime(start) < duration; sent++)
        {
            BinaryPrimitives.WriteInt64LittleEndian(block, sent);
            await stream.WriteAsync(block);
        }

        // A block out of sequence ends the reader.
        BinaryPrimitives.WriteInt64LittleEndian(block, -1);
        await stream.WriteAsync(block);
        return await received.Task.WaitAsync(Workloads.Patience) == sent
            ? sent * BlockSize / Stopwatch.GetElapsedTime(start).TotalSeconds / (1 << 20)
            : throw new InvalidDataException("A block was lost, cut or overtaken.");
    }

    private static async Task<double> OpenManyAsync(Connector connector, TimeSpan duration)
    {
        connector.Handler = stream => EchoOnceAsync(stream, new byte[SmallSize]);
        byte[] bytes = new byte[SmallSize];
        long start = Stopwatch.GetTimestamp(), count = 0;
        for (; Stopwatch.GetElapsedTime(start) < duration; count++)
        {
            await using Stream stream = await connector.OpenAsync();
            await ExchangeAsync(stream, bytes, count);
        }

        return count / Stopwatch.GetElapsedTime(start).TotalSeconds;
    }

    /// <summary>The median, in microseconds.</summary>
    private static async Task<double> RoundTripAsync(Stream stream, TimeSpan duration)
    {
        List<double> times = [];
        byte[] bytes = new byte[SmallSize];
        for (long start = Stopwatch.GetTimestamp(); Stopwatch.GetElapsedTime(start) < duration;)
        {
            long sentAt = Stopwatch.GetTimestamp();
            await ExchangeAsync(stream, bytes, times.Count);
            times.Add(Stopwatch.GetElapsedTime(sentAt).TotalMicroseconds);
        }

        return times.Percentile(0.5);
    }

    private static async ValueTask ExchangeAsync(Stream stream, byte[] bytes, long number)
    {
        BinaryPrimitives.WriteInt64LittleEndian(bytes, number);
        await stream.WriteAsync(bytes);
        bytes.AsSpan().Fill(byte.MaxValue);
        await stream.ReadExactlyAsync(bytes);
        if (BinaryPrimitives.ReadInt64LittleEndian(bytes) != number)
        {
            throw new InvalidDataException($"Echo {number} is wrong.");
        }
    }

    private static async Task EchoOnceAsync(Stream stream, byte[] bytes)
    {
        await stream.ReadExactlyAsync(bytes);
        await stream.WriteAsync(bytes);
    }

    /// <summary>While it is idle, a read waits.</summary>
    private static async Task EchoAsync(Stream stream)
    {
        byte[] bytes = new byte[SmallSize];
        for (int count; (count = await stream.ReadAsync(bytes)) > 0;)
        {
            await stream.WriteAsync(bytes.AsMemory(0, count));
        }
    }

    private static async Task<long> MemoryAsync()
    {
        await Task.Delay(Lap / 4);
        return GC.GetTotalMemory(forceFullCollection: true);
    }
}
