using Microsoft.Extensions.Logging;
using Wire.Primitives;

namespace Wire.Diagnostics;

/// <summary>
/// Every log message. The event ids are kept for good. None takes a key, a secret, a payload or text from a peer.
/// </summary>
internal static partial class Log
{
    [LoggerMessage(1, LogLevel.Debug, "Node {Address} started.")]
    public static partial void Started(this ILogger logger, NodeAddress address);

    [LoggerMessage(2, LogLevel.Debug, "Node {Address} stopped.")]
    public static partial void Stopped(this ILogger logger, NodeAddress address);

    [LoggerMessage(3, LogLevel.Debug, "Associated with {Peer} by way of {Route}.")]
    public static partial void Associated(this ILogger logger, NodeAddress peer, NetworkPath route);

    [LoggerMessage(4, LogLevel.Debug, "{Peer} went from {Previous} to {Current}.")]
    public static partial void StateChanged(
        this ILogger logger, NodeAddress peer, WireState previous, WireState current);

    [LoggerMessage(5, LogLevel.Debug, "{Peer} is now {Liveness}. {Cause}")]
    public static partial void LivenessChanged(this ILogger logger, NodeAddress peer, Liveness liveness, string cause);

    [LoggerMessage(6, LogLevel.Debug,
        "Dropped {Count} packets since the last such message. The latest was {Reason}, from {Source}.")]
    public static partial void DroppedJunk(this ILogger logger, long count, DropReason reason, NetworkPath source);

    [LoggerMessage(7, LogLevel.Information, "Datagrams for {Peer} now go to {Route}.")]
    public static partial void RouteChanged(this ILogger logger, NodeAddress peer, NetworkPath route);

    [LoggerMessage(8, LogLevel.Warning, "Gave up on {Peer}. {Cause}")]
    public static partial void PeerFailed(this ILogger logger, NodeAddress peer, string cause);

    [LoggerMessage(9, LogLevel.Warning,
        "UDP to {Peer} gets no answer, so everything goes by TCP. Open that port for UDP, in both directions.")]
    public static partial void UdpBlocked(this ILogger logger, NodeAddress peer);

    [LoggerMessage(10, LogLevel.Warning,
        "TCP to {Peer} keeps failing, so everything goes by UDP. Open that port for TCP, and check the path's MTU.")]
    public static partial void TcpBlocked(this ILogger logger, NodeAddress peer);

    [LoggerMessage(11, LogLevel.Warning,
        "{Count} messages for {Peer} were not delivered. {Cause} Subscribe to WireNode.Undelivered to get them back.")]
    public static partial void Undelivered(this ILogger logger, long count, NodeAddress peer, string cause);

    [LoggerMessage(12, LogLevel.Warning,
        "Refused {Count} callers since the last such message. The latest was {Peer}; to let it in, change {Option}.")]
    public static partial void RefusedCallers(this ILogger logger, long count, NodeAddress peer, string option);

    [LoggerMessage(13, LogLevel.Warning,
        "An event handler is blocking, so changes of state, liveness and proximity are being dropped. " +
        "Move slow work out of the handlers.")]
    public static partial void EventsDropped(this ILogger logger);

    [LoggerMessage(14, LogLevel.Error, "The application's {Callback} threw. The node goes on.")]
    public static partial void ApplicationThrew(this ILogger logger, Exception exception, string callback);

    [LoggerMessage(15, LogLevel.Error,
        "Wire met an error of its own, and ended the association concerned, if any. Please report this.")]
    public static partial void InternalError(this ILogger logger, Exception exception);

    [LoggerMessage(16, LogLevel.Warning, "Left out {Count} messages with event id {Kind}, because they came too fast.")]
    public static partial void LinesLeftOut(this ILogger logger, long count, int kind);

    [LoggerMessage(17, LogLevel.Warning,
        "The node stopped with {Count} messages unread, which their senders count as delivered. " +
        "Await StopReceivingAsync before the reader stops, or read on after disposal.")]
    public static partial void LeftUnread(this ILogger logger, long count);

    [LoggerMessage(18, LogLevel.Warning,
        "Two running nodes share the key or id of {Peer}, and keep taking each other's place. " +
        "Give each node a Key of its own.")]
    public static partial void PeerHasTwin(this ILogger logger, NodeAddress peer);

    [LoggerMessage(19, LogLevel.Warning,
        "{Peer} keeps forgetting this node, so another running node probably shares this node's key or id. " +
        "Give each node a Key of its own.")]
    public static partial void NodeHasTwin(this ILogger logger, NodeAddress peer);

    [LoggerMessage(20, LogLevel.Error, "The handler of '{Service}' threw, so a request from {Peer} failed.")]
    public static partial void HandlerThrew(this ILogger logger, Exception exception, string service, NodeAddress peer);

    [LoggerMessage(21, LogLevel.Warning,
        "The handler of '{Service}' returned without a reply, so a request from {Peer} failed. " +
        "Await ReplyAsync or RefuseAsync in the handler.")]
    public static partial void HandlerDidNotReply(this ILogger logger, string service, NodeAddress peer);

    [LoggerMessage(22, LogLevel.Warning,
        "A message from {Peer} to '{Service}' was not handled, because {Cause}. Its sender counts it as delivered.")]
    public static partial void MessageNotHandled(this ILogger logger, NodeAddress peer, string service, string cause);

    [LoggerMessage(23, LogLevel.Warning,
        "The node stopped before its services had handled {Count} messages, which their senders count as delivered. " +
        "Await each registration's DisposeAsync before disposing the node, or raise a host's ShutdownTimeout.")]
    public static partial void LeftUnhandled(this ILogger logger, long count);

    [LoggerMessage(24, LogLevel.Debug, "Connected to the seed {Seed}, which is {Peer}.")]
    public static partial void SeedConnected(this ILogger logger, string seed, NodeAddress peer);

    [LoggerMessage(25, LogLevel.Warning, "The seed {Seed} was not reached, and will be tried again. {Cause}")]
    public static partial void SeedFailed(this ILogger logger, string seed, string cause);

    [LoggerMessage(26, LogLevel.Debug, "This node is at {Address}, and is seen at {Seen}. NAT: {Nat}.")]
    public static partial void AddressChanged(this ILogger logger, NodeAddress address, Endpoint? seen, NatKind nat);
}
