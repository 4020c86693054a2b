using System.Buffers;
using System.Diagnostics;
using System.IO.Pipelines;

namespace Wire.Sockets;

/// <summary>A <see cref="Pipe"/> whose two ends are both driven by the loop, so that neither ever waits.</summary>
internal readonly struct LoopPipe(MemoryPool<byte>? pool, int segmentBytes)
{
    private readonly Pipe _pipe = new(new PipeOptions(
        pool,
        PipeScheduler.Inline,
        PipeScheduler.Inline,
        pauseWriterThreshold: 0,
        resumeWriterThreshold: 0,
        segmentBytes,
        useSynchronizationContext: false));

    public PipeWriter Writer => _pipe.Writer;

    /// <summary>
    /// All that was written and not yet consumed, possibly nothing. <see cref="Consume"/> must come before the next
    /// read.
    /// </summary>
    public ReadOnlySequence<byte> Read()
    {
        ValueTask<FlushResult> flush = _pipe.Writer.FlushAsync();
        Debug.Assert(flush.IsCompletedSuccessfully, "A pipe without a threshold never pauses.");

        if (!_pipe.Reader.TryRead(out ReadResult result))
        {
            // Only a cancelled read yields an empty sequence. Consuming that frees a buffer that was rented
            // but not used.
            _pipe.Reader.CancelPendingRead();
            _pipe.Reader.TryRead(out result);
        }

        return result.Buffer;
    }

    /// <summary>Ends a read, and returns the buffers before <paramref name="position"/> to the pool.</summary>
    public void Consume(SequencePosition position) => _pipe.Reader.AdvanceTo(position);

    /// <summary>Returns every buffer to the pool, for good.</summary>
    public void Complete()
    {
        _pipe.Reader.Complete();
        _pipe.Writer.Complete();
    }
}
