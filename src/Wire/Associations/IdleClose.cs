using Wire.Protocol;

namespace Wire.Associations;

/// <summary>
/// The agreement that ends an idle association. Whoever asks sends nothing new until the answer, so no message is
/// in flight when the other side forgets. Requests are numbered: a late copy of a declined one must not be granted.
/// </summary>
internal sealed class IdleClose
{
    private long _asked;
    private long _peerAsked;
    private long _declined;
    private bool _repeatDecline;

    public bool IsAsking { get; private set; }

    /// <summary>The peer has asked, and has not been answered.</summary>
    public bool IsAsked => _peerAsked > _declined;

    public void Ask() => (_asked, IsAsking) = (_asked + 1, true);

    public void Decline() => (_declined, _repeatDecline) = (_peerAsked, true);

    public void OnRequest(long number)
    {
        _peerAsked = Math.Max(_peerAsked, number);
        _repeatDecline |= number == _declined;
    }

    /// <summary>Returns whether this answers the open request.</summary>
    public bool OnDecline(long number)
    {
        bool answers = IsAsking && number == _asked;
        IsAsking &= !answers;
        return answers;
    }

    /// <summary>A peer that sends data has heard the decline.</summary>
    public void OnData() => _repeatDecline = false;

    public void Write(ref FrameWriter writer)
    {
        if (IsAsking)
        {
            writer.WriteFrame(FrameType.IdleRequest, _asked);
        }

        if (_repeatDecline)
        {
            writer.WriteFrame(FrameType.IdleDecline, _declined);
        }
    }
}
