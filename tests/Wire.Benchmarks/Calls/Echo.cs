using System.Buffers.Binary;
using System.Diagnostics;
using Google.Protobuf;

namespace Wire.Benchmarks.Calls;

/// <summary>A server that echoes requests of 64 bytes, and its client, in this process.</summary>
internal abstract class Echo : IDisposable
{
    protected const int Size = 64;

    /// <summary>Has each caller make one call after another for a time, and returns how many all of them made.</summary>
    public async Task<(long Calls, double PerSecond)> CallAsync(int callers, TimeSpan time)
    {
        using var over = new CancellationTokenSource(time);
        long start = Stopwatch.GetTimestamp();
        long[] counts = await Task.WhenAll(Enumerable.Range(0, callers).Select(caller => CallUntilAsync(caller, over.Token)))
            .WaitAsync(Workloads.Patience);
        return (counts.Sum(), counts.Sum() / Stopwatch.GetElapsedTime(start).TotalSeconds);
    }

    public abstract void Dispose();

    protected static void Check(bool isEcho)
    {
        if (!isEcho)
        {
            throw new InvalidDataException("A reply was not the echo of its request.");
        }
    }

    protected abstract Task<long> CallUntilAsync(int caller, CancellationToken over);
}

internal sealed class GrpcEcho(GrpcPair pair) : Echo
{
    public override void Dispose() => pair.Dispose();

    protected override async Task<long> CallUntilAsync(int caller, CancellationToken over)
    {
        var request = new Blob { Body = ByteString.CopyFrom(new byte[Size]) };
        for (; !over.IsCancellationRequested; request.Number++)
        {
            Check(request.Equals(await pair.Client.EchoAsync(request, cancellationToken: CancellationToken.None)));
        }

        return request.Number;
    }
}

/// <summary>Two nodes with default options. The far one answers both from its receive queue and as a service.</summary>
internal sealed class WireEcho : Echo
{
    private readonly WireNode _near = WireNode.Start();
    private readonly WireNode _far = WireNode.Start();
    private readonly Func<ReadOnlyMemory<byte>, CancellationToken, ValueTask<ReadOnlyMemory<byte>>> _request;

    public WireEcho(bool asService)
    {
        WireNodeHandle toFar = _near.GetHandle(_far.Address);
        _request = asService ? toFar.Service("echo").RequestAsync : toFar.RequestAsync;
        _far.Serve("echo", (request, token) => request.ReplyAsync(request.Payload, token));
        _ = AnswerAsync();
    }

    public override void Dispose()
    {
        _near.Dispose();
        _far.Dispose();
    }

    protected override async Task<long> CallUntilAsync(int caller, CancellationToken over)
    {
        byte[] request = new byte[Size];
        request[^1] = (byte)caller;
        long calls = 0;
        for (; !over.IsCancellationRequested; calls++)
        {
            BinaryPrimitives.WriteInt64LittleEndian(request, calls);
            Check((await _request(request, CancellationToken.None)).Span.SequenceEqual(request));
        }

        return calls;
    }

    private async Task AnswerAsync()
    {
        await foreach (WireMessage request in _far.ReceiveAllAsync())
        {
            await request.ReplyAsync(request.Payload);
        }
    }
}
