using Wire.Protocol;
using Wire.Streams.Channels;

namespace Wire;

/// <summary>Which directions of a <see cref="WireStream"/> to abort.</summary>
[Flags]
public enum WireAbortDirection
{
    /// <summary>Unread bytes are dropped, and the peer's writes fail.</summary>
    Read = 1,

    /// <summary>Unsent bytes are dropped, and the peer's reads fail.</summary>
    Write = 2,

    /// <summary>Both.</summary>
    Both = Read | Write,
}

/// <summary>
/// Ordered bytes in both directions between two nodes, with flow control of its own. It lives through every change of
/// carrier and path. One read and one write may be in progress at once.
/// </summary>
/// <remarks>
/// A failure is an <see cref="IOException"/> whose inner exception is a <see cref="WireException"/>. A read returns 0
/// only if the peer has completed its writes, and never for a stream that was cut.
/// </remarks>
public sealed class WireStream : Stream
{
    private int _readTimeout = Timeout.Infinite;
    private int _writeTimeout = Timeout.Infinite;

    internal WireStream(WireNodeHandle peer, StreamState state) => (Peer, State) = (peer, state);

    /// <summary>The authenticated node at the other end.</summary>
    public WireNodeHandle Peer { get; }

    /// <summary>The listener's name.</summary>
    public string Service => State.Name;

    /// <summary>Ends when the peer's last byte has been read. It faults if that direction is cut or aborted.</summary>
    public Task ReadsClosed => State.Input.Closed;

    /// <summary>
    /// Ends when writes are complete, and the peer has accepted the stream and holds every byte, also after disposal.
    /// It faults if that direction is cut or aborted.
    /// </summary>
    public Task WritesClosed => State.Output.Closed;

    /// <summary>True until disposal.</summary>
    public override bool CanRead => !State.IsDisposed;

    /// <summary>True until disposal.</summary>
    public override bool CanWrite => !State.IsDisposed;

    /// <summary>False.</summary>
    public override bool CanSeek => false;

    /// <summary>True. As on a <c>NetworkStream</c>, the timeouts are for the synchronous calls alone.</summary>
    public override bool CanTimeout => true;

    /// <summary>The milliseconds for which a synchronous read waits. By default there is no limit.</summary>
    public override int ReadTimeout { get => _readTimeout; set => _readTimeout = CheckTimeout(value); }

    /// <summary>The milliseconds for which a synchronous write waits for room. By default there is no limit.</summary>
    public override int WriteTimeout { get => _writeTimeout; set => _writeTimeout = CheckTimeout(value); }

    /// <summary>Not supported.</summary>
    public override long Length => throw CannotSeek();

    /// <summary>Not supported.</summary>
    public override long Position { get => throw CannotSeek(); set => throw CannotSeek(); }

    internal StreamState State { get; }

    private StreamState Undisposed => State.IsDisposed ? throw new ObjectDisposedException(nameof(WireStream)) : State;

    /// <summary>Waits for bytes, and returns how many it read. An empty buffer waits too, and takes none.</summary>
    /// <param name="buffer">Where they go.</param>
    /// <param name="cancellationToken">Ends the wait, with no byte lost. The stream stays good.</param>
    public override ValueTask<int> ReadAsync(Memory<byte> buffer, CancellationToken cancellationToken = default) =>
        Undisposed.Input.ReadAsync(buffer, cancellationToken);

    /// <inheritdoc/>
    public override Task<int> ReadAsync(byte[] buffer, int offset, int count, CancellationToken cancellationToken)
    {
        ValidateBufferArguments(buffer, offset, count);
        return ReadAsync(buffer.AsMemory(offset, count), cancellationToken).AsTask();
    }

    /// <inheritdoc/>
    public override int Read(Span<byte> buffer) => Undisposed.Input.Read(buffer, _readTimeout);

    /// <inheritdoc/>
    public override int Read(byte[] buffer, int offset, int count)
    {
        ValidateBufferArguments(buffer, offset, count);
        return Read(buffer.AsSpan(offset, count));
    }

    /// <inheritdoc/>
    public override int ReadByte()
    {
        byte value = 0;
        return Read(new Span<byte>(ref value)) == 0 ? -1 : value;
    }

    /// <summary>Done when the bytes are copied and queued. They are sent with no flush.</summary>
    /// <param name="buffer">Must stay unchanged until the task completes.</param>
    /// <param name="cancellationToken">
    /// Ends the wait for room. If some of the bytes were queued by then, the stream's writes are aborted with code 0.
    /// </param>
    /// <exception cref="InvalidOperationException">Writes have been completed.</exception>
    public override ValueTask WriteAsync(ReadOnlyMemory<byte> buffer, CancellationToken cancellationToken = default) =>
        Undisposed.Output.WriteAsync(buffer, cancellationToken);

    /// <summary>Writes bytes, and perhaps calls <see cref="CompleteWrites"/> after them.</summary>
    /// <param name="buffer">Must stay unchanged until the task completes.</param>
    /// <param name="completeWrites">Whether these are the last.</param>
    /// <param name="cancellationToken">As for any write.</param>
    public async ValueTask WriteAsync(
        ReadOnlyMemory<byte> buffer, bool completeWrites, CancellationToken cancellationToken = default)
    {
        await WriteAsync(buffer, cancellationToken).ConfigureAwait(false);
        if (completeWrites)
        {
            CompleteWrites();
        }
    }

    /// <inheritdoc/>
    public override Task WriteAsync(byte[] buffer, int offset, int count, CancellationToken cancellationToken)
    {
        ValidateBufferArguments(buffer, offset, count);
        return WriteAsync(buffer.AsMemory(offset, count), cancellationToken).AsTask();
    }

    /// <inheritdoc/>
    public override void Write(ReadOnlySpan<byte> buffer) => Undisposed.Output.Write(buffer, _writeTimeout);

    /// <inheritdoc/>
    public override void Write(byte[] buffer, int offset, int count)
    {
        ValidateBufferArguments(buffer, offset, count);
        Write(buffer.AsSpan(offset, count));
    }

    /// <inheritdoc/>
    public override void WriteByte(byte value) => Write(new ReadOnlySpan<byte>(in value));

    // The base class would let no write begin while a read waits.

    /// <inheritdoc/>
    public override IAsyncResult BeginRead(
        byte[] buffer, int offset, int count, AsyncCallback? callback, object? state) =>
        TaskToAsyncResult.Begin(ReadAsync(buffer, offset, count), callback, state);

    /// <inheritdoc/>
    public override int EndRead(IAsyncResult asyncResult) => TaskToAsyncResult.End<int>(asyncResult);

    /// <inheritdoc/>
    public override IAsyncResult BeginWrite(
        byte[] buffer, int offset, int count, AsyncCallback? callback, object? state) =>
        TaskToAsyncResult.Begin(WriteAsync(buffer, offset, count), callback, state);

    /// <inheritdoc/>
    public override void EndWrite(IAsyncResult asyncResult) => TaskToAsyncResult.End(asyncResult);

    /// <summary>
    /// Does nothing, since writes are sent at once. <see cref="WritesClosed"/> confirms their arrival.
    /// </summary>
    public override void Flush()
    {
    }

    /// <inheritdoc cref="Flush"/>
    public override Task FlushAsync(CancellationToken cancellationToken) =>
        cancellationToken.IsCancellationRequested ? Task.FromCanceled(cancellationToken) : Task.CompletedTask;

    /// <summary>Ends this direction after what has been written. Reading goes on. Never throws.</summary>
    public void CompleteWrites() => State.Output.Complete(abortsWrite: false);

    /// <summary>
    /// Cuts one direction or both. Both sides' calls then fail with <see cref="WireError.StreamAborted"/>. A direction
    /// that has ended already stays as it is, and so does a stream that has been disposed.
    /// </summary>
    /// <param name="abortDirection">Which.</param>
    /// <param name="errorCode">The <see cref="WireException.ApplicationErrorCode"/>, from 0 to 2^62 - 1.</param>
    /// <exception cref="ArgumentOutOfRangeException">There is no such direction or code.</exception>
    public void Abort(WireAbortDirection abortDirection, long errorCode)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(errorCode);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(errorCode, Packet.MaxNumber);
        if (abortDirection is < WireAbortDirection.Read or > WireAbortDirection.Both)
        {
            throw new ArgumentOutOfRangeException(nameof(abortDirection), abortDirection, "Use Read, Write or Both.");
        }

        if (State.IsDisposed)
        {
            return;
        }

        if (abortDirection.HasFlag(WireAbortDirection.Write))
        {
            State.Output.Abort(errorCode);
        }

        if (abortDirection.HasFlag(WireAbortDirection.Read))
        {
            State.Input.Abort(errorCode);
        }
    }

    /// <summary>Not supported.</summary>
    public override long Seek(long offset, SeekOrigin origin) => throw CannotSeek();

    /// <summary>Not supported.</summary>
    public override void SetLength(long value) => throw CannotSeek();

    /// <summary>
    /// Completes writes and aborts reads with code 0, without waiting. What was written is still sent, unless a write
    /// is in progress: that aborts writes too.
    /// </summary>
    protected override void Dispose(bool disposing)
    {
        State.Dispose();
        base.Dispose(disposing);
    }

    private static NotSupportedException CannotSeek() => new("A stream between two nodes has no length or position.");

    private static int CheckTimeout(int value) => value is > 0 or Timeout.Infinite
        ? value
        : throw new ArgumentOutOfRangeException(nameof(value), value, "A timeout is above 0, or Timeout.Infinite.");
}
