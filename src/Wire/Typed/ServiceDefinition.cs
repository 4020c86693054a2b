using Wire.Protocol;

namespace Wire;

/// <summary>A service that takes one-way messages of one type. Declare it once, and use it on both sides.</summary>
/// <typeparam name="TMessage">The type of its messages.</typeparam>
/// <param name="name">1 to 64 bytes of UTF-8.</param>
/// <param name="serializer">For the messages.</param>
public sealed class ServiceDefinition<TMessage>(string name, IWireSerializer<TMessage> serializer)
{
    /// <summary>The service's name.</summary>
    public string Name { get; } = ServiceName.Check(name);

    /// <summary>For the messages, also those that come back through <see cref="WireNode.Undelivered"/>.</summary>
    public IWireSerializer<TMessage> Serializer { get; } =
        serializer ?? throw new ArgumentNullException(nameof(serializer));
}

/// <summary>A service that answers requests of one type. Declare it once, and use it on both sides.</summary>
/// <typeparam name="TRequest">The type of its requests.</typeparam>
/// <typeparam name="TReply">The type of its replies.</typeparam>
/// <param name="name">1 to 64 bytes of UTF-8.</param>
/// <param name="requestSerializer">For the requests.</param>
/// <param name="replySerializer">For the replies.</param>
public sealed class ServiceDefinition<TRequest, TReply>(
    string name, IWireSerializer<TRequest> requestSerializer, IWireSerializer<TReply> replySerializer)
{
    /// <summary>The service's name.</summary>
    public string Name { get; } = ServiceName.Check(name);

    /// <summary>For the requests.</summary>
    public IWireSerializer<TRequest> RequestSerializer { get; } =
        requestSerializer ?? throw new ArgumentNullException(nameof(requestSerializer));

    /// <summary>For the replies.</summary>
    public IWireSerializer<TReply> ReplySerializer { get; } =
        replySerializer ?? throw new ArgumentNullException(nameof(replySerializer));
}
