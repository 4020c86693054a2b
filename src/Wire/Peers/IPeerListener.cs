using Wire.Streams;
using Wire.Streams.Channels;

namespace Wire.Peers;

/// <summary>Takes one peer's messages and events to the application.</summary>
internal interface IPeerListener : IMessageSink, IChannelHost
{
    void OnStateChanged(WireState previous, WireState current);

    void OnLivenessChanged(Liveness previous, Liveness current, WireException? cause);

    void OnProximityChanged(TimeSpan proximity);

    void OnRouteChanged(SourceRoute previous, SourceRoute current);

    /// <inheritdoc cref="IOutboxOwner.HandBack"/>
    void HandBack(IEnumerable<UndeliveredMessage> messages);

    /// <summary>Runs an action on the loop, once the application has read all that was delivered so far.</summary>
    void RunWhenRead(Action action);
}
