using System.Buffers.Binary;
using Wire.Benchmarks.Emulation;

namespace Wire.Benchmarks.RealLinks;

/// <summary>
/// Bulk and requests from the near end of a link to a receiver of their own. The far end listens from the start, and the
/// near end does nothing until it is first used.
/// </summary>
internal abstract class Flow : IAsyncDisposable
{
    public const int BulkSize = 256 * 1024;
    public const int RequestSize = 64;

    private readonly TaskCompletionSource _arrived = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private long _count = long.MaxValue;
    private int _size;
    private long _received;

    /// <summary>The payload of the whole messages that the far end has read.</summary>
    public long ReceivedBytes => Volatile.Read(ref _received) * _size;

    /// <summary>Wire's own view of the sending end. Null for another transport, or before the first use.</summary>
    public virtual PeerStatistics? Statistics => null;

    /// <summary>Sends numbered messages as fast as the transport takes them, and ends when the last has been read.</summary>
    public async Task SendBulkAsync(int size, long count, CancellationToken cancellationToken)
    {
        (_size, _count) = (size, count);
        byte[] payload = new byte[size];
        for (long number = 0; number < count && !_arrived.Task.IsFaulted; number++)
        {
            BinaryPrimitives.WriteInt64LittleEndian(payload, number);
            await SendAsync(payload, cancellationToken);
        }

        await _arrived.Task.WaitAsync(cancellationToken);
    }

    /// <summary>Sends one request, and waits for its echo.</summary>
    public async Task RequestAsync()
    {
        byte[] request = new byte[RequestSize];
        Random.Shared.NextBytes(request);
        ReadOnlyMemory<byte> reply = await ExchangeAsync(request).WaitAsync(Workloads.Patience);
        if (!reply.Span.SequenceEqual(request))
        {
            throw new InvalidDataException("A reply was not the echo of its request.");
        }
    }

    public abstract ValueTask DisposeAsync();

    protected abstract ValueTask SendAsync(byte[] payload, CancellationToken cancellationToken);

    protected abstract Task<ReadOnlyMemory<byte>> ExchangeAsync(byte[] request);

    protected void OnBulk(ReadOnlySpan<byte> payload)
    {
        if (payload.Length != _size || BinaryPrimitives.ReadInt64LittleEndian(payload) != _received)
        {
            Fail(new InvalidDataException($"Message {_received} was lost, cut or overtaken."));
        }
        else if (Interlocked.Increment(ref _received) == _count)
        {
            _arrived.TrySetResult();
        }
    }

    protected void Fail(Exception exception) => _arrived.TrySetException(exception);
}

/// <summary>A contender on an emulated link. <c>Open</c> makes a number of flows that have one sender.</summary>
internal sealed record Transport(string Name, KernelTcp Tcp, Func<Host, int, Flow[]> Open)
{
    public Flow[] OpenOn(EmulatedLink link, int count = 1) => Open(link.Near(Tcp), count);
}
