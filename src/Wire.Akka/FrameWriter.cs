using System.Buffers;
using System.Buffers.Binary;
using System.Threading.Channels;
using Google.Protobuf;

namespace Wire.Akka;

/// <summary>
/// Queues Akka's messages, and writes them to a stream in batches. A frame is a message's length, in four bytes and
/// little-endian, and then the message.
/// </summary>
internal sealed class FrameWriter(WireStream stream, int capacity)
{
    public const int PrefixSize = sizeof(int);

    private const int BatchSize = 32 * 1024;

    // Akka writes a heartbeat, or its reason for disassociating, only once. So a full queue still takes tiny frames.
    private const int LargestControlFrame = 16;
    private const int MaxBeyondCapacity = 1_024;

    private readonly Channel<ByteString> _queue = Channel.CreateUnbounded<ByteString>(new() { SingleReader = true });
    private int _queuedBytes;
    private int _beyondCapacity;

    /// <summary>The messages that were taken, and never reached the stream. Set when the run has failed.</summary>
    public int Unsent { get; private set; }

    /// <summary>False if the queue is full or closed. One that has any room takes a message of any size.</summary>
    public bool TryWrite(ByteString message)
    {
        int size = PrefixSize + message.Length;
        if (Volatile.Read(ref _queuedBytes) < capacity)
        {
            _beyondCapacity = 0;
        }
        else if (size > LargestControlFrame || Interlocked.Increment(ref _beyondCapacity) > MaxBeyondCapacity)
        {
            return false;
        }

        Interlocked.Add(ref _queuedBytes, size);
        return _queue.Writer.TryWrite(message);
    }

    public void Complete() => _queue.Writer.TryComplete();

    /// <summary>Ends when the queue has been completed, and the peer holds all of it.</summary>
    public async Task RunAsync()
    {
        int inBatch = 0;
        try
        {
            while (await _queue.Reader.WaitToReadAsync().ConfigureAwait(false) && _queue.Reader.TryPeek(out var first))
            {
                byte[] batch = ArrayPool<byte>.Shared.Rent(Math.Max(BatchSize, PrefixSize + first.Length));
                int length = Fill(batch, out inBatch);
                await stream.WriteAsync(batch.AsMemory(0, length)).ConfigureAwait(false);
                inBatch = 0;
                Interlocked.Add(ref _queuedBytes, -length);
                ArrayPool<byte>.Shared.Return(batch);
            }

            stream.CompleteWrites();
            await stream.WritesClosed.ConfigureAwait(false);
        }
        finally
        {
            Complete();
            for (Unsent = inBatch; _queue.Reader.TryRead(out _);)
            {
                Unsent++;
            }
        }
    }

    private int Fill(Span<byte> batch, out int count)
    {
        int length = 0;
        count = 0;
        while (_queue.Reader.TryPeek(out ByteString? next) && PrefixSize + next.Length <= batch.Length - length)
        {
            _queue.Reader.TryRead(out _);
            BinaryPrimitives.WriteInt32LittleEndian(batch[length..], next.Length);
            next.Span.CopyTo(batch[(length + PrefixSize)..]);
            length += PrefixSize + next.Length;
            count++;
        }

        return length;
    }
}
