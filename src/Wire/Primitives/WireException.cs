namespace Wire;

/// <summary>Why something failed. Later releases may add causes.</summary>
public enum WireError
{
    /// <summary>The peer was silent on every path for <see cref="WireOptions.DeadAfter"/>.</summary>
    PeerSilent = 1,

    /// <summary>The peer started again, and has forgotten what it was sent.</summary>
    PeerRestarted = 2,

    /// <summary>The peer was disposed.</summary>
    PeerLeft = 3,

    /// <summary>
    /// The peer ended the association, because it took this node for dead or called
    /// <see cref="WireNodeHandle.CloseAsync"/>.
    /// </summary>
    PeerGaveUp = 4,

    /// <summary>One side broke the protocol, or held memory that others waited for.</summary>
    ProtocolViolation = 5,

    /// <summary>
    /// <see cref="WireOptions.Admit"/> said no, on either side, or the peer has <see cref="WireOptions.MaxPeers"/>
    /// already.
    /// </summary>
    Refused = 6,

    /// <summary>A node with another id answers at the peer's address, or another node with this node's id.</summary>
    WrongPeer = 7,

    /// <summary>The two nodes seem to differ in <see cref="WireOptions.NetworkSecret"/>.</summary>
    SecretMismatch = 8,

    /// <summary>The two nodes seem to speak different versions of the protocol.</summary>
    VersionMismatch = 9,

    /// <summary>The message is above the peer's <see cref="WireOptions.MaxMessageSize"/>.</summary>
    MessageTooLarge = 10,

    /// <summary>This node stopped.</summary>
    Stopped = 11,

    /// <summary>No reply came within <see cref="WireOptions.RequestTimeout"/>.</summary>
    RequestTimedOut = 12,

    /// <summary>
    /// The call needs UDP or TCP in particular, and that one does not work. Messages still pass by the other.
    /// </summary>
    PathUnavailable = 13,

    /// <summary>The node could not listen, or a host name could not be resolved.</summary>
    AddressUnavailable = 14,

    /// <summary>A typed message's payload did not parse.</summary>
    InvalidPayload = 15,

    /// <summary>A fault in Wire, or a lack of memory, ended the association.</summary>
    Internal = 16,

    /// <summary>This node ended the association with <see cref="WireNodeHandle.CloseAsync"/>.</summary>
    Closed = 17,

    /// <summary>The peer has no server or listener of that name, or it is stopping.</summary>
    NoService = 18,

    /// <summary>The service's handler threw, or returned without a reply. The peer's log has the cause.</summary>
    HandlerFailed = 19,

    /// <summary>The peer runs an earlier release, which cannot do this.</summary>
    Unsupported = 20,

    /// <summary>The peer's application refused the request. <see cref="WireException.Reason"/> has its text.</summary>
    RequestRefused = 21,

    /// <summary>
    /// One side aborted the stream, or disposed it while the other still wrote.
    /// <see cref="WireException.ApplicationErrorCode"/> has the code.
    /// </summary>
    StreamAborted = 22,

    /// <summary>
    /// A peer that was dialled by its id or its ticket has no address that answers, and no relay reaches it.
    /// </summary>
    PeerNotFound = 23,
}

/// <summary>A failure of the network or of a peer. The message names the peer, the cause and the remedy.</summary>
public sealed class WireException : Exception
{
    /// <summary>Makes an exception, as a test double might need to.</summary>
    /// <param name="error">The cause.</param>
    /// <param name="message">The text.</param>
    /// <param name="innerException">What led to it, if anything.</param>
    public WireException(WireError error, string message, Exception? innerException = null)
        : base(message, innerException) => Error = error;

    /// <summary>The cause, for a program to act on.</summary>
    public WireError Error { get; }

    /// <summary>With <see cref="WireError.StreamAborted"/>, the code that the aborting side gave.</summary>
    public long? ApplicationErrorCode { get; init; }

    /// <summary>With <see cref="WireError.RequestRefused"/>, the peer's text as it came. Do not trust it.</summary>
    public string? Reason { get; init; }

    /// <summary>Throwing writes a stack trace into an exception, so each task gets its own.</summary>
    internal WireException Copy() =>
        new(Error, Message, InnerException) { ApplicationErrorCode = ApplicationErrorCode, Reason = Reason };
}
