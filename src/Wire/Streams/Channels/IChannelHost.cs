namespace Wire.Streams.Channels;

/// <summary>The node's listeners and services, as one peer reaches them.</summary>
internal interface IChannelHost
{
    /// <summary>Puts a stream in its listener's backlog. Null if nothing listens.</summary>
    IBacklogEntry? Offer(StreamState stream);

    /// <summary>Where the messages to a service go. Null if nothing serves it.</summary>
    IServiceSink? Bind(string service);

    /// <summary>The association has ended, so nobody waits for the replies to its requests.</summary>
    void CancelRequests();
}

internal interface IBacklogEntry
{
    /// <summary>False if the stream has left the backlog already.</summary>
    bool TryWithdraw();
}

/// <summary>Takes one peer's messages to one service.</summary>
internal interface IServiceSink : IMessageSink
{
    /// <summary>
    /// False if nothing serves the name any more. Otherwise all that is delivered until <see cref="Exit"/> will be
    /// handled, even if the service is disposed meanwhile.
    /// </summary>
    bool TryEnter();

    void Exit();

    /// <summary>Nothing more is delivered.</summary>
    void Unbind();
}
