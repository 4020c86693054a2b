namespace Wire.Streams;

/// <summary>
/// A service request's reply. The handler is told once the request has been both queued and given up, in either order.
/// Once its result is taken it serves its thread's next request, so it follows the usual rule of a
/// <see cref="ValueTask"/>: await it once.
/// </summary>
internal sealed class PendingServiceReply : PendingReply, IReceipt
{
    [ThreadStatic]
    private static PendingServiceReply? _spare;

    private SendQueue? _queue;
    private Cancellations? _cancellations;
    private long _end;
    private int _steps;

    /// <summary>Cleared if anything but its caller may still use it after its result.</summary>
    public bool IsReusable { get; set; }

    public static PendingServiceReply Rent(SendQueue queue, Cancellations cancellations)
    {
        PendingServiceReply reply = _spare ?? new PendingServiceReply();
        _spare = null;
        (reply._queue, reply._cancellations) = (queue, cancellations);
        reply._steps = 0;
        reply.IsReusable = true;
        return reply;
    }

    public void OnQueued(long end)
    {
        _end = end;
        Step();
    }

    public override void OnGivenUp() => Step();

    protected override bool TryTakeResult(short token)
    {
        bool isTaken = TryReset(token);
        if (isTaken && IsReusable)
        {
            (_queue, _cancellations) = (null, null);
            _spare = this;
        }

        return isTaken;
    }

    private void Step()
    {
        if (Interlocked.Increment(ref _steps) == 2)
        {
            _cancellations!.Add(_queue!, Id, _end);
        }
    }
}
