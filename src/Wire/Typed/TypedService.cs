namespace Wire;

/// <summary>One peer's service for typed messages, as its callers see it. Safe to use from any thread.</summary>
/// <typeparam name="TMessage">The type of its messages.</typeparam>
public sealed class WireService<TMessage>
{
    private readonly WireService _service;
    private readonly ServiceDefinition<TMessage> _definition;

    internal WireService(WireService service, ServiceDefinition<TMessage> definition) =>
        (_service, _definition) = (service, definition);

    /// <summary>Sends a value like <see cref="WireService.SendAsync"/>.</summary>
    public ValueTask SendAsync(TMessage message, CancellationToken cancellationToken = default) =>
        _service.SendAsync(message, _definition.Serializer, cancellationToken);

    /// <summary>Sends a value like <see cref="WireService.TrySend"/>.</summary>
    /// <returns>False, with nothing queued, if the queue is full or other senders wait for it.</returns>
    public bool TrySend(TMessage message) => _service.TrySend(message, _definition.Serializer);
}

/// <summary>One peer's service for typed requests, as its callers see it. Safe to use from any thread.</summary>
/// <typeparam name="TRequest">The type of its requests.</typeparam>
/// <typeparam name="TReply">The type of its replies.</typeparam>
public sealed class WireService<TRequest, TReply>
{
    private readonly WireService _service;
    private readonly ServiceDefinition<TRequest, TReply> _definition;

    internal WireService(WireService service, ServiceDefinition<TRequest, TReply> definition) =>
        (_service, _definition) = (service, definition);

    /// <summary>Sends a value like <see cref="WireService.RequestAsync"/>, and reads the reply.</summary>
    /// <exception cref="WireException">
    /// The request failed, or it or its reply does not parse (<see cref="WireError.InvalidPayload"/>).
    /// </exception>
    public ValueTask<TReply> RequestAsync(TRequest request, CancellationToken cancellationToken = default) =>
        _service.RequestAsync(request, _definition.RequestSerializer, _definition.ReplySerializer, cancellationToken);
}
