using System.IO.Pipelines;
using System.Runtime.CompilerServices;
using Microsoft.AspNetCore.Connections;

namespace Wire.AspNetCore.Connections;

/// <summary>
/// Reads the stream only when asked, so no thread stands between them, and fails with the exceptions that frameworks
/// expect of a connection.
/// </summary>
internal sealed class ConnectionInput(WireStream stream) : PipeReader
{
    // A read of no bytes waits first, so that an idle connection holds no buffer.
    private static readonly StreamPipeReaderOptions Options =
        new(bufferSize: 32 * 1024, minimumReadSize: 4 * 1024, leaveOpen: true, useZeroByteReads: true);

    private readonly PipeReader _reader = Create(stream, Options);
    private ConnectionAbortedException? _abortReason;

    /// <summary>This side is about to end the stream. The first reason stands.</summary>
    public void OnAborted(ConnectionAbortedException? reason) =>
        Interlocked.CompareExchange(ref _abortReason, reason ?? new ConnectionAbortedException(), null);

    [AsyncMethodBuilder(typeof(PoolingAsyncValueTaskMethodBuilder<>))]
    public override async ValueTask<ReadResult> ReadAsync(CancellationToken cancellationToken = default)
    {
        try
        {
            return await _reader.ReadAsync(cancellationToken).ConfigureAwait(false);
        }
        catch (Exception error) when (error is IOException or ObjectDisposedException && _abortReason is { } reason)
        {
            throw reason;
        }
        catch (IOException error)
        {
            throw new ConnectionResetException(error.Message, error.InnerException ?? error);
        }
    }

    public override bool TryRead(out ReadResult result) => _reader.TryRead(out result);

    public override void AdvanceTo(SequencePosition consumed) => _reader.AdvanceTo(consumed);

    public override void AdvanceTo(SequencePosition consumed, SequencePosition examined) =>
        _reader.AdvanceTo(consumed, examined);

    public override void CancelPendingRead() => _reader.CancelPendingRead();

    public override void Complete(Exception? exception = null) => _reader.Complete(exception);
}
