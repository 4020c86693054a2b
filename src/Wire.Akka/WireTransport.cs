using Akka.Actor;
using Akka.Configuration;
using Akka.Event;
using Akka.Remote.Transport;

namespace Wire.Akka;

/// <summary>
/// Carries Akka.Remote over Wire, with addresses such as <c>akka.wire://system@host:port</c>. Akka creates it when a
/// section in <c>akka.remote.enabled-transports</c> has <c>transport-class = "Wire.Akka.WireTransport, Wire.Akka"</c>.
/// </summary>
public sealed class WireTransport : Transport
{
    private Switchboard? _switchboard;

    /// <summary>For Akka to call.</summary>
    /// <param name="system">The actor system, which may have a <see cref="WireSetup"/>.</param>
    /// <param name="config">The transport's HOCON section.</param>
    public WireTransport(ActorSystem system, Config config)
    {
        ArgumentNullException.ThrowIfNull(system);
        ArgumentNullException.ThrowIfNull(config);
        System = system;
        Config = config;
        SchemeIdentifier = Addresses.Scheme;
    }

    /// <summary>Starts or joins the node, and takes calls once Akka has completed the returned source.</summary>
    /// <exception cref="ConfigurationException">A setting is unknown or not allowed.</exception>
    /// <exception cref="WireException">The address cannot be listened on.</exception>
    public override Task<(Address, TaskCompletionSource<IAssociationEventListener>)> Listen()
    {
        // Not in the constructor, whose errors Akka would bury in a TargetInvocationException.
        try
        {
            WireSetup setup = System.Settings.Setup.Get<WireSetup>().GetOrElse(new WireSetup());
            var settings = new TransportSettings(new Section(Config), setup, System.Settings.Config);
            MaximumPayloadBytes = settings.MaxFrameSize;
            OrphanCloser.Start(System);
            _switchboard = Switchboard.Start(System.Name, settings, Logging.GetLogger(System, typeof(WireTransport)));

            var akka = new TaskCompletionSource<IAssociationEventListener>(
                TaskCreationOptions.RunContinuationsAsynchronously);
            _ = _switchboard.AcceptAllAsync(akka.Task);
            return Task.FromResult((_switchboard.Address, akka));
        }
        catch (Exception error)
        {
            return Task.FromException<(Address, TaskCompletionSource<IAssociationEventListener>)>(error);
        }
    }

    /// <summary>True, since Akka asks only about addresses with this transport's scheme.</summary>
    public override bool IsResponsibleFor(Address remote) => true;

    /// <summary>Opens a stream to the actor system at an address.</summary>
    /// <exception cref="InvalidAssociationException">The address is not allowed, or cannot be reached.</exception>
    public override Task<AssociationHandle> Associate(Address remoteAddress) =>
        (_switchboard ?? throw new InvalidOperationException("Call Listen first.")).DialAsync(remoteAddress);

    /// <summary>Ends every association, and disposes the node unless it is the application's.</summary>
    /// <returns>False if something that was written may not have arrived.</returns>
    public override Task<bool> Shutdown() => _switchboard?.StopAsync() ?? Task.FromResult(true);
}
