using System.IO.Pipelines;

namespace Wire.AspNetCore.Connections;

/// <summary>
/// Copies what is flushed to the stream. With a pipe in between, a cancelled flush does not cut the stream, and a flush
/// to a peer that has gone reports <see cref="FlushResult.IsCompleted"/> where Kestrel would log an exception.
/// </summary>
internal sealed class ConnectionOutput
{
    // The copy runs inside the flush, which saves a change of threads. It never blocks, and runs no application code.
    private static readonly PipeOptions Options = new(
        readerScheduler: PipeScheduler.Inline, minimumSegmentSize: 16 * 1024, useSynchronizationContext: false);

    private readonly Pipe _pipe = new(Options);
    private readonly Task _copying;

    public ConnectionOutput(WireStream stream) => _copying = CopyAsync(_pipe.Reader, stream);

    public PipeWriter Writer => _pipe.Writer;

    /// <summary>Ends when the stream has taken all that was written, or has failed. Never throws.</summary>
    public Task CompleteAsync()
    {
        _pipe.Writer.Complete();
        return _copying;
    }

    /// <summary>The stream has been aborted.</summary>
    public void Stop() => _pipe.Reader.CancelPendingRead();

    private static async Task CopyAsync(PipeReader reader, WireStream stream)
    {
        try
        {
            ReadResult result;
            do
            {
                result = await reader.ReadAsync().ConfigureAwait(false);
                foreach (ReadOnlyMemory<byte> segment in result.Buffer)
                {
                    await stream.WriteAsync(segment).ConfigureAwait(false);
                }

                reader.AdvanceTo(result.Buffer.End);
            }
            while (result is { IsCompleted: false, IsCanceled: false });

            stream.CompleteWrites();
        }
        catch (Exception)
        {
            // The stream was cut, or the writer completed with an error. Neither may look like an end to the peer.
            stream.Abort(WireAbortDirection.Write, errorCode: 0);
        }
        finally
        {
            await reader.CompleteAsync().ConfigureAwait(false);
        }
    }
}
