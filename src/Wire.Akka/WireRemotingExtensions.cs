using Akka.Configuration;
using Wire.Akka;

namespace Akka.Hosting;

/// <summary>Chooses Wire as the transport of an actor system that Akka.Hosting builds.</summary>
public static class WireRemotingExtensions
{
    private const string Transport = """
        akka.remote.enabled-transports = ["akka.remote.wire"]
        akka.remote.wire.transport-class = "Wire.Akka.WireTransport, Wire.Akka"
        """;

    /// <summary>Turns remoting on, over Wire alone. Call it in place of <c>WithRemoting</c>.</summary>
    /// <param name="builder">The actor system's builder.</param>
    /// <param name="setup">Settings. The rest come from the HOCON section <c>akka.remote.wire</c>.</param>
    /// <returns>The same builder.</returns>
    /// <exception cref="ArgumentNullException"><paramref name="builder"/> is null.</exception>
    public static AkkaConfigurationBuilder WithWireRemoting(
        this AkkaConfigurationBuilder builder, WireSetup? setup = null)
    {
        ArgumentNullException.ThrowIfNull(builder);
        builder.AddHocon(ConfigurationFactory.ParseString(Transport), HoconAddMode.Prepend);

        // Only a fallback, so that WithClustering wins whether it comes before this call or after it.
        builder.AddHocon(ConfigurationFactory.ParseString("akka.actor.provider = remote"), HoconAddMode.Append);
        return setup is null ? builder : builder.AddSetup(setup);
    }
}
