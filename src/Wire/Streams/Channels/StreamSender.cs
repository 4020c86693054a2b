using Wire.Protocol;

namespace Wire.Streams.Channels;

/// <summary>Sends what the application writes to a stream.</summary>
internal sealed class StreamSender(long id, StreamOutput output) : SendStream(id)
{
    /// <summary>-1 until the application has completed its writes.</summary>
    public long FinalSize { get; private set; } = -1;

    /// <summary>Takes up what has been written.</summary>
    /// <param name="mostThatIsSmall">With more than this queued, it all counts as bulk.</param>
    public OutputState Refresh(int mostThatIsSmall)
    {
        OutputState state = output.Observe(out long end);
        End = end;
        BulkEnd = end - Delivered > mostThatIsSmall ? end : BulkEnd;
        FinalSize = state == OutputState.Completed ? end : FinalSize;
        return state;
    }

    public void CheckComplete()
    {
        if (Delivered != FinalSize)
        {
            throw new PeerViolationException("it acknowledged the end of a stream that had not ended");
        }
    }

    protected override void CopyTo(long offset, Span<byte> destination) => output.CopyTo(offset, destination);

    /// <summary>The channel frees the bytes, together with the new credit.</summary>
    protected override int Acknowledge(long offset) => 0;
}
