using Akka.Actor;
using Akka.Event;
using Akka.Remote.Transport;
using Google.Protobuf;

namespace Wire.Akka;

/// <summary>
/// One of Akka's associations, on one stream. Wire watches a peer while a stream to it is open, and cuts the stream if
/// the peer dies or restarts, so the stream's end is the only sign that Akka needs.
/// </summary>
internal sealed class Connection : AssociationHandle
{
    private const string WasCut =
        "The connection with [{0}] was cut. {1} Queued messages that were not sent: {2}. The last sent may be lost.";

    private const string TooLate = "It did not take everything within akka.remote.flush-wait-on-shutdown.";

    private readonly WireStream _stream;
    private readonly FrameWriter _writer;
    private readonly TransportSettings _settings;
    private readonly ILoggingAdapter _log;
    private readonly TaskCompletionSource _closing = new(TaskCreationOptions.RunContinuationsAsynchronously);

    public Connection(Address local, Address remote, WireStream stream, TransportSettings settings, ILoggingAdapter log)
        : base(local, remote)
    {
        (_stream, _settings, _log) = (stream, settings, log);
        _writer = new FrameWriter(stream, settings.SendBufferSize);

        // Akka completes it inside an actor, where the reading must not run.
        ReadHandlerSource = new(TaskCreationOptions.RunContinuationsAsynchronously);
        Ended = Task.Run(RunAsync);
    }

    /// <summary>False if something that was written may not have arrived. Never faults.</summary>
    public Task<bool> Ended { get; }

    /// <summary>After false, Akka keeps the message and tries again, or gives it to the dead letters.</summary>
    public override bool Write(ByteString payload) => _writer.TryWrite(payload);

    [Obsolete("Akka's own overload logs a reason, and then calls this one.")]
    public override void Disassociate() => Close();

    /// <summary>Takes no more writes, and sends what was taken.</summary>
    public void Close()
    {
        _writer.Complete();
        _closing.TrySetResult();
    }

    // The base class compares addresses, which a connection shares with the one that replaces it.
    public override bool Equals(object? obj) => ReferenceEquals(this, obj);

    public override int GetHashCode() => _stream.GetHashCode();

    private async Task<bool> RunAsync()
    {
        Task sending = _writer.RunAsync();
        Task receiving = ReceiveAsync();
        await _closing.Task.ConfigureAwait(false);

        // Reading goes on to the peer's end, because an earlier abort would fail the peer's own flush.
        Task both = Task.WhenAll(sending, receiving);
        await both.WaitAsync(_settings.FlushWait).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        Exception? cut = receiving.Exception?.InnerException;
        bool isLate = !sending.IsCompleted;
        _stream.Abort(WireAbortDirection.Both, errorCode: 0);
        await both.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        await _stream.DisposeAsync().ConfigureAwait(false);

        // A peer that has ended its side in order may leave before it confirms the end of this one.
        bool hasPeerLeftFirst = cut is null && !isLate && _writer.Unsent == 0;
        if (sending.IsCompletedSuccessfully || hasPeerLeftFirst)
        {
            return true;
        }

        string cause = cut?.Message ?? (isLate ? TooLate : sending.Exception!.InnerException!.Message);
        _log.Warning(WasCut, _stream.Peer, cause, _writer.Unsent);
        return false;
    }

    private async Task ReceiveAsync()
    {
        IHandleEventListener? akka = null;
        try
        {
            // What arrives meanwhile waits in the stream. Akka never takes a connection that came too late for it.
            await Task.WhenAny(ReadHandlerSource.Task, _closing.Task)
                .WaitAsync(_settings.HandshakeTimeout)
                .ConfigureAwait(false);
            if (ReadHandlerSource.Task.IsCompletedSuccessfully)
            {
                akka = await ReadHandlerSource.Task.ConfigureAwait(false);
                await DeliverAsync(akka).ConfigureAwait(false);
            }
        }
        catch
        {
            _stream.Abort(WireAbortDirection.Both, errorCode: 0);
            throw;
        }
        finally
        {
            // Only from here, so that it follows every message that arrived, even if writing failed long before.
            Close();
            akka?.Notify(new Disassociated(DisassociateInfo.Unknown));
        }
    }

    private async Task DeliverAsync(IHandleEventListener akka)
    {
        var reader = new FrameReader(_stream, _settings.MaxFrameSize);
        bool isFirst = true;
        while (await reader.FillAsync().ConfigureAwait(false))
        {
            while (reader.TryRead() is { } frame)
            {
                if (isFirst)
                {
                    AkkaHandshake.CheckOrigin(frame, _stream.Peer.Id);
                    isFirst = false;
                }

                akka.Notify(new InboundPayload(frame));
            }
        }
    }
}
