using Wire.Node.Services;

namespace Wire;

/// <summary>
/// Serves and calls services by their declarations. A null argument throws <see cref="ArgumentNullException"/>;
/// otherwise each method throws what its untyped counterpart does.
/// </summary>
public static class TypedServices
{
    /// <summary>One of the peer's services, like <see cref="WireNodeHandle.Service"/>.</summary>
    public static WireService<TMessage> Service<TMessage>(
        this WireNodeHandle handle, ServiceDefinition<TMessage> definition)
    {
        ArgumentNullException.ThrowIfNull(handle);
        ArgumentNullException.ThrowIfNull(definition);
        return new(handle.Service(definition.Name), definition);
    }

    /// <summary>One of the peer's services, like <see cref="WireNodeHandle.Service"/>.</summary>
    public static WireService<TRequest, TReply> Service<TRequest, TReply>(
        this WireNodeHandle handle, ServiceDefinition<TRequest, TReply> definition)
    {
        ArgumentNullException.ThrowIfNull(handle);
        ArgumentNullException.ThrowIfNull(definition);
        return new(handle.Service(definition.Name), definition);
    }

    /// <summary>
    /// Handles values like <see cref="WireNode.Serve"/>. One that does not parse is logged and skipped.
    /// </summary>
    /// <param name="node">The serving node.</param>
    /// <param name="definition">The service.</param>
    /// <param name="handler">Takes the message and its sender.</param>
    public static ServiceRegistration Serve<TMessage>(
        this WireNode node,
        ServiceDefinition<TMessage> definition,
        Func<TMessage, WireNodeHandle, CancellationToken, ValueTask> handler)
    {
        ArgumentNullException.ThrowIfNull(node);
        ArgumentNullException.ThrowIfNull(definition);
        ArgumentNullException.ThrowIfNull(handler);
        return node.Serve(
            definition.Name, (message, token) => handler(Parse(message, definition.Serializer), message.From, token));
    }

    /// <summary>
    /// Answers values like <see cref="WireNode.Serve"/>. A request that does not parse fails with
    /// <see cref="WireError.InvalidPayload"/>, and does not reach the handler.
    /// </summary>
    /// <param name="node">The serving node.</param>
    /// <param name="definition">The service.</param>
    /// <param name="handler">
    /// Takes the request and its sender, and returns the reply or throws <see cref="RequestRefusedException"/>.
    /// </param>
    public static ServiceRegistration Serve<TRequest, TReply>(
        this WireNode node,
        ServiceDefinition<TRequest, TReply> definition,
        Func<TRequest, WireNodeHandle, CancellationToken, ValueTask<TReply>> handler)
    {
        ArgumentNullException.ThrowIfNull(node);
        ArgumentNullException.ThrowIfNull(definition);
        ArgumentNullException.ThrowIfNull(handler);

        // The awaits keep the context, which only a simulation has.
        return node.Serve(definition.Name, async (request, token) =>
        {
            TReply reply = await handler(Parse(request, definition.RequestSerializer), request.From, token);
            if (request.IsRequest)
            {
                await request.ReplyAsync(reply, definition.ReplySerializer, token);
            }
        });
    }

    private static T Parse<T>(WireMessage message, IWireSerializer<T> serializer)
    {
        try
        {
            return serializer.Deserialize(message.Payload.Span);
        }
        catch (Exception exception)
        {
            throw new UnreadablePayloadException(exception);
        }
    }
}
