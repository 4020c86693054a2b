using System.IO.Pipelines;
using System.Net;
using Microsoft.AspNetCore.Connections;

namespace Wire.AspNetCore.Connections;

/// <summary>A stream that behaves as Kestrel's sockets do, since frameworks are written against those.</summary>
internal sealed class StreamConnection : DefaultConnectionContext, IDuplexPipe
{
    private readonly CancellationTokenSource _closed = new();
    private readonly WireStream _stream;
    private readonly ConnectionInput _input;
    private readonly ConnectionOutput _output;

    public StreamConnection(NodeId localId, WireStream stream)
    {
        _stream = stream;
        _input = new ConnectionInput(stream);
        _output = new ConnectionOutput(stream);
        Transport = this;
        ConnectionClosed = _closed.Token;
        LocalEndPoint = EndPointOf(localId);
        RemoteEndPoint = EndPointOf(stream.Peer.Id);
        Features.Set(stream.Peer);
        _ = WatchAsync();
    }

    public PipeReader Input => _input;

    public PipeWriter Output => _output.Writer;

    public override void Abort(ConnectionAbortedException abortReason)
    {
        _input.OnAborted(abortReason);
        _stream.Abort(WireAbortDirection.Both, errorCode: 0);
        _output.Stop();
    }

    /// <summary>What was written is still sent. The reader is its user's to complete, as it may be in use.</summary>
    public override async ValueTask DisposeAsync()
    {
        Task queued = _output.CompleteAsync();

        // Before the wait, or two ends that close with full buffers would wait for each other.
        _input.OnAborted(reason: null);
        _stream.Abort(WireAbortDirection.Read, errorCode: 0);
        await queued.ConfigureAwait(false);
        _stream.Dispose();
        _ = _closed.CancelAsync();
        await base.DisposeAsync().ConfigureAwait(false);
    }

    /// <summary>
    /// An address that stands for an id, in 2001:20::/32, which is set aside for identifiers and never routed. With no
    /// address, UseForwardedHeaders would take any peer for a proxy. A real one may be a relay's, or a peer's own word.
    /// </summary>
    private static IPEndPoint EndPointOf(NodeId id)
    {
        Span<byte> bytes = stackalloc byte[4 + NodeId.Size];
        ReadOnlySpan<byte> prefix = [0x20, 0x01, 0x00, 0x20];
        prefix.CopyTo(bytes);
        id.WriteBytes(bytes[4..]);
        return new IPEndPoint(new IPAddress(bytes[..16]), port: 0);
    }

    /// <summary>
    /// Needs no read in progress, so a busy request still hears that its caller has gone. A peer that only ends its
    /// writes has not closed the connection.
    /// </summary>
    private async Task WatchAsync()
    {
        Task reads = Observed(_stream.ReadsClosed), writes = Observed(_stream.WritesClosed);
        if (await Task.WhenAny(reads, writes).ConfigureAwait(false) is { IsCompletedSuccessfully: true } first)
        {
            await (first == reads ? writes : reads).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }

        await _closed.CancelAsync().ConfigureAwait(false);

        static Task Observed(Task task)
        {
            task.ContinueWith(static ended => ended.Exception, TaskScheduler.Default);
            return task;
        }
    }
}
