using Wire.Protocol;

namespace Wire.Associations;

/// <summary>
/// The agreement that ends an idle association. The requester sends nothing new until the answer, so no message is
/// in flight when the other side forgets. Requests are numbered: a late copy of a declined one must not be granted.
/// </summary>
internal sealed class IdleClose
{
    private long _requested;
    private long _peerRequested;
    private long _declined;
    private bool _repeatDecline;

    public bool IsRequesting { get; private set; }

    /// <summary>The peer has requested a close, and has not been answered.</summary>
    public bool HasPeerRequested => _peerRequested > _declined;

    public void Request() => (_requested, IsRequesting) = (_requested + 1, true);

    public void Decline() => (_declined, _repeatDecline) = (_peerRequested, true);

    public void OnRequest(long number)
    {
        _peerRequested = Math.Max(_peerRequested, number);
        _repeatDecline |= number == _declined;
    }

    /// <summary>Returns whether this answers the open request.</summary>
    public bool OnDecline(long number)
    {
        bool answers = IsRequesting && number == _requested;
        IsRequesting &= !answers;
        return answers;
    }

    /// <summary>A peer that sends data has heard the decline.</summary>
    public void OnData() => _repeatDecline = false;

    public void Write(ref FrameWriter writer)
    {
        if (IsRequesting)
        {
            writer.WriteFrame(FrameType.IdleRequest, _requested);
        }

        if (_repeatDecline)
        {
            writer.WriteFrame(FrameType.IdleDecline, _declined);
        }
    }
}
