using Wire.Primitives;
using static System.FormattableString;

namespace Wire.Diagnostics;

/// <summary>The wording of every <see cref="WireException"/>: the peer, the cause, the remedy.</summary>
internal static class Errors
{
    public static WireException Silent(NodeAddress peer, long deadAfter) => new(WireError.PeerSilent,
        $"{Name(peer)} did not answer for {Seconds(deadAfter)}. " +
        "Check that it runs, and that its port is open for UDP or TCP.");

    public static WireException NotFound(NodeId peer, long deadAfter, WireException? ofRelay) => new(
        WireError.PeerNotFound,
        $"{peer} was not found within {Seconds(deadAfter)}. Check that it runs, and that it has a seed with " +
        "AllowRelay which this node has too, or which is in the ticket. A ticket may be out of date." +
        (ofRelay is null ? "" : $" A relay in the ticket was not reached: {ofRelay.Message}"));

    public static WireException NowhereToLook(NodeId peer) => new(WireError.PeerNotFound,
        $"This node knows no address for {peer}, and has no relay to ask. " +
        "Give both nodes the same Seeds, with AllowRelay on those, or connect by the peer's Ticket or Address.");

    public static WireException UselessTicket(NodeId peer) => new(WireError.PeerNotFound,
        $"The ticket of {peer} has no address or relay that this node can dial. " +
        "Take it after JoinAsync, and check that Listen here is of the same IP version, or [::]:0 for both.");

    public static WireException SeedClosed(NodeAddress peer) => new(WireError.PeerGaveUp,
        $"The association with {peer} was closed. If that keeps happening, read that node's log.");

    public static WireException NoSeed(WireError error, IEnumerable<string> outcomes, bool isOnLoopback) => new(error,
        $"No seed could be joined. {string.Join(" ", outcomes)}" +
        (isOnLoopback ? " This node's Listen is a loopback address, so it reaches this machine only." : ""));

    public static WireException Restarted(NodeAddress peer) => new(WireError.PeerRestarted,
        $"{peer} restarted. Send again what is safe to repeat.");

    public static WireException GaveUp(NodeAddress peer) => new(WireError.PeerGaveUp,
        $"{peer} gave this node up. " +
        "Send again what is safe to repeat; if the network or this process often stalls, raise DeadAfter.");

    public static WireException Forgotten(NodeAddress peer) => new(WireError.PeerGaveUp,
        $"{peer} no longer knows this association: " +
        "it gave this node up, or another node with the same key took its place. " +
        "Send again what is safe to repeat. If it keeps happening, check that each node has a Key of its own.");

    public static WireException ReplacedByTwin(NodeAddress peer) => new(WireError.PeerRestarted,
        $"{peer} was replaced by another running node with the same id. Give each node a Key of its own.");

    public static WireException Closed(NodeAddress peer) => new(WireError.Closed,
        $"The association with {peer} was closed by CloseAsync. " +
        "To have messages confirmed first, await FlushAsync, or raise Linger.");

    public static WireException Violation(NodeAddress peer, string what) => new(WireError.ProtocolViolation,
        $"{peer} broke the protocol: {what}. If it does so again, keep it out with Admit.");

    public static WireException NotAdmittedHere(NodeAddress peer) => new(WireError.Refused,
        $"{peer} is refused by this node's own Admit. Check that it allows that id and address.");

    public static WireException TooManyUnread(NodeAddress peer) => new(WireError.Refused,
        $"{peer} is refused, because it keeps starting over while its earlier messages are unread here. " +
        "Read this node's messages.");

    public static WireException WrongPeer(NodeAddress peer, NodeAddress found) => new(WireError.WrongPeer,
        $"{peer} was not found: {found} answers there. " +
        "Get a fresh address; a node keeps its id across restarts only with a saved Key.");

    public static WireException Twin(NodeAddress found) => new(WireError.WrongPeer,
        $"{found} is another node with this node's id. " +
        "Give each node a Key of its own, and an Id of its own if it chooses one.");

    public static WireException TooLargeForPeer(NodeAddress peer, int length, int limit) => new(
        WireError.MessageTooLarge,
        Invariant($"{peer} takes messages of up to {limit} bytes, and this one has {length}. ") +
        "Split it, or raise the peer's MaxMessageSize.");

    public static WireException Stopped() => new(WireError.Stopped,
        "This node stopped. To have messages confirmed first, await FlushAsync before disposing it, or raise Linger.");

    public static WireException RequestTimedOut(NodeAddress peer, long timeout) => new(WireError.RequestTimedOut,
        $"{peer} did not reply within {Seconds(timeout)}. " +
        "Check that it reads its messages and replies to requests, or raise RequestTimeout.");

    public static WireException NoService(NodeAddress peer, string name) => new(WireError.NoService,
        $"{peer} does not serve '{name}', or is stopping. " +
        "Check the name, and that the peer calls Serve for messages and requests, or Listen for streams.");

    public static WireException Unsupported(NodeAddress peer) => new(WireError.Unsupported,
        $"{peer} runs a release of Wire that has no services, streams or refusals. Upgrade it, or use its lanes.");

    public static WireException HandlerFailed(NodeAddress peer) => new(WireError.HandlerFailed,
        $"The handler at {peer} threw, or returned without a reply. That node's log has the cause.");

    public static WireException RequestDoesNotParse(NodeAddress peer) => new(WireError.InvalidPayload,
        $"{peer} could not parse the request. Check that both sides declare the service alike.");

    public static WireException RequestTooLarge(NodeAddress peer) => new(WireError.MessageTooLarge,
        $"{peer} takes no request this large. Split it, or raise the peer's MaxMessageSize.");

    /// <summary>The message may end up in a log, where a peer must not be able to start a line.</summary>
    public static WireException RequestRefused(NodeAddress peer, string reason) => new(WireError.RequestRefused,
        $"{peer} refused the request: {string.Concat(reason.Select(c => char.IsControl(c) ? ' ' : c))}")
    {
        Reason = reason,
    };

    public static WireException StreamAborted(NodeAddress peer, string name, long code, bool isLocal) => new(
        WireError.StreamAborted,
        isLocal
            ? Invariant($"The stream '{name}' with {peer} was aborted or disposed here, with code {code}.")
            : Invariant($"{peer} aborted or disposed the stream '{name}', with code {code}."))
    {
        ApplicationErrorCode = code,
    };

    public static WireException PingUnanswered(NodeAddress peer) => new(WireError.PathUnavailable,
        $"{peer} does not answer by UDP, which pings always use. Open its port for UDP, in both directions.");

    public static WireException NoSocket(NodeAddress peer, bool takesNone) => new(WireError.PathUnavailable, takesNone
        ? $"No socket can be opened to {peer}: MaxOpenSockets is 0 on one side. Messages go by UDP."
        : $"No socket to {peer} could be opened. " +
            "Open its port for TCP, and check MaxOpenSockets on both sides. Messages go by UDP meanwhile.");

    public static WireException CannotListen(string listen, Exception cause) => new(WireError.AddressUnavailable,
        $"Cannot listen on {listen}: {cause.Message}. " +
        "Choose a port that is free for both UDP and TCP, on an address of this host.", cause);

    public static WireException CannotResolve(string host, Exception? cause) => new(WireError.AddressUnavailable,
        $"'{host}' has no address that this node can dial. " +
        "Check the name, and that Listen is of the same IP version, or [::]:0 for both.", cause);

    public static WireException Internal(NodeAddress peer, Exception cause) => new(WireError.Internal,
        $"The association with {peer} ended on an error inside Wire. Unless memory ran out, please report it.", cause);

    /// <summary>A peer that is being discovered has no id yet.</summary>
    public static string Name(NodeAddress peer) => peer.Id == default ? peer.Target.ToString() : peer.ToString();

    private static string Seconds(long microseconds) => Invariant($"{(double)microseconds / Time.Second:0.###} s");
}
