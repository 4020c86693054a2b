using Akka.Actor;
using Akka.Event;
using Akka.Remote.Transport;

namespace Wire.Akka;

/// <summary>
/// Closes an association whose endpoint Akka stopped during the dial, as it does when a cluster removes a member.
/// Akka would finish the handshake and answer heartbeats for ever, but read nothing, so all that the peer sent on it
/// would vanish. TCP is refused at once by a host whose process is down, and so seldom meets this. Wire goes on
/// dialling, and reaches the member when it returns.
/// </summary>
internal sealed class OrphanCloser : UntypedActor
{
    private readonly ILoggingAdapter _log = Context.GetLogger();

    public static void Start(ActorSystem system) => system.EventStream.Subscribe<DeadLetter>(
        ((ExtendedActorSystem)system).SystemActorOf(Props.Create<OrphanCloser>().WithDeploy(Deploy.Local)));

    protected override void OnReceive(object message)
    {
        // The only trace of it is this dead letter, whose type is internal.
        if (message is DeadLetter { Message: { } letter }
            && letter.GetType().FullName == "Akka.Remote.EndpointWriter+Handle"
            && letter.GetType().GetProperty("ProtocolHandle")?.GetValue(letter) is AssociationHandle orphan)
        {
            orphan.Disassociate("its endpoint stopped during the dial", _log);
        }
    }
}
