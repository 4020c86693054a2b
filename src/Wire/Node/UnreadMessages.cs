using Wire.Protocol;

namespace Wire.Node;

/// <summary>An unread message, several that are packed, or a marker among them.</summary>
/// <param name="Message">Default unless it is a single message.</param>
/// <param name="Account">
/// The credit that the message used; an action to call, for a marker or an unreliable message; the packed messages;
/// or, within the line, the backlog whose place this is.
/// </param>
internal readonly record struct UnreadEntry(WireMessage Message, object Account)
{
    public bool IsMarker => Message.IsDefault && Account is Action;

    public int Extent => Message.IsDefault ? (Account as PackedMessages)?.Extent ?? 0 : Message.Extent;
}

/// <summary>
/// The order in which messages are read: that of their arrival, except that a peer with a backlog holds a single place
/// in the line. At the front it is served an allowance's worth and goes to the back, so it delays only itself.
/// </summary>
internal sealed class UnreadMessages
{
    private readonly BatchQueue<UnreadEntry> _line = new();
    private readonly Dictionary<WireNodeHandle, Backlog> _backlogs = [];
    private Queue<UnreadEntry> _place = new();
    private Backlog? _serving;
    private Backlog? _spare;
    private int _served;

    /// <summary>Takes a batch of one peer's entries, and returns an empty batch to fill next.</summary>
    /// <param name="batch">The entries.</param>
    /// <param name="from">The peer.</param>
    /// <param name="isBacklog">It has more unread than its allowance.</param>
    public Queue<UnreadEntry> Add(Queue<UnreadEntry> batch, WireNodeHandle from, bool isBacklog)
    {
        if (!_backlogs.TryGetValue(from, out Backlog? backlog) && isBacklog)
        {
            (backlog, _spare) = (_spare ?? new Backlog(), null);
            backlog.From = from;
            _backlogs.Add(from, backlog);
            JoinLine(backlog);
        }

        return (backlog?.Entries ?? _line).Add(batch);
    }

    public bool TryPeek(out UnreadEntry entry)
    {
        if (_serving is null)
        {
            bool found = _line.TryPeek(out entry);
            if (entry.Account is not Backlog backlog)
            {
                return found;
            }

            _line.Dequeue();
            (_serving, _served) = (backlog, 0);
        }

        return _serving.Entries.TryPeek(out entry);
    }

    /// <summary>Removes the entry that <see cref="TryPeek"/> has just given.</summary>
    public void Dequeue()
    {
        if (_serving is not { } backlog)
        {
            _line.Dequeue();
            return;
        }

        _served += backlog.Entries.Dequeue().Extent;
        if (backlog.Entries.IsEmpty)
        {
            _backlogs.Remove(backlog.From!);
            (backlog.From, _spare, _serving) = (null, backlog, null);
        }
        else if (_served >= StreamLayout.Allowance)
        {
            _serving = null;
            JoinLine(backlog);
        }
    }

    private void JoinLine(Backlog backlog)
    {
        _place.Enqueue(new UnreadEntry(default, backlog));
        _place = _line.Add(_place);
    }

    private sealed class Backlog
    {
        public BatchQueue<UnreadEntry> Entries { get; } = new();

        public WireNodeHandle? From { get; set; }
    }
}
