namespace Wire.Streams.Channels;

/// <summary>
/// What a stream's application and its channel share. Any thread, except where a member says otherwise.
/// </summary>
internal sealed class StreamState
{
    private int _isSignalled;
    private volatile bool _isAccepted;
    private volatile bool _isRefused;
    private volatile bool _isDisposed;

    public StreamState(StreamMailbox mailbox, string name)
    {
        (Mailbox, Name) = (mailbox, name);
        Input = new StreamInput(this);
        Output = new StreamOutput(this);
    }

    public StreamMailbox Mailbox { get; }

    public string Name { get; }

    public StreamInput Input { get; }

    public StreamOutput Output { get; }

    /// <summary>For the loop alone. Null until an association has taken the stream up.</summary>
    public StreamChannel? Channel { get; set; }

    /// <summary>1 while it is in the mailbox, which alone uses this.</summary>
    public ref int IsSignalled => ref _isSignalled;

    public bool IsAccepted => _isAccepted;

    /// <summary>Its listener was disposed before it was accepted.</summary>
    public bool IsRefused => _isRefused;

    public bool IsDisposed => _isDisposed;

    /// <summary>Unless the channel is running now, a <see cref="Signal"/> must follow.</summary>
    public void Accept() => _isAccepted = true;

    public void Refuse()
    {
        _isRefused = true;
        Input.Abort(code: 0);
    }

    /// <summary>What was written is still sent, and nothing more is read.</summary>
    public void Dispose()
    {
        if (!_isDisposed)
        {
            _isDisposed = true;
            Output.Complete(abortsWrite: true);
            Input.Abort(code: 0);
        }
    }

    /// <summary>Has the loop run the channel.</summary>
    public void Signal()
    {
        if (Mailbox.TryAdd(this))
        {
            Mailbox.Task.Post();
        }
    }

    /// <summary>The same, for the loop alone.</summary>
    public void SignalFromLoop()
    {
        // Whoever has added it may not have posted yet, and what has arrived must be looked at in this turn.
        Mailbox.TryAdd(this);
        Mailbox.Task.Schedule();
    }
}
