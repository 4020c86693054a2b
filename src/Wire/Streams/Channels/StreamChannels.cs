using System.Runtime.InteropServices;
using Wire.Protocol;

namespace Wire.Streams.Channels;

/// <summary>
/// An association's streams, and the bounds on them. Each side may open a stream only in a slot that the other has
/// granted. Slots are counted from the start, and one more is granted for each stream that is gone.
/// </summary>
internal sealed class StreamChannels(ChannelTable table, BudgetShare lanes, long peerSlots) : Updatable
{
    /// <summary>What the budget is charged for each of the peer's streams, besides its bytes.</summary>
    private const int BytesPerStream = 1_024;

    // Apart from the bytes' share, so that unread streams cannot keep others from being opened.
    private readonly BudgetShare _slots = lanes.AddSibling();

    // How many of the peer's streams of each name wait to be accepted.
    private readonly Dictionary<string, int> _backlogs = [];

    // Those that the application's streams from earlier associations leave no room for yet.
    private readonly LinkedList<StreamChannel> _deferred = new();
    private string? _lastName;
    private long _peerSlots = peerSlots;
    private long _granted = ChannelLimits.FirstSlotsFor(table.Context.Settings.MaxStreams);
    private long _arrived;
    private long _released;
    private long _charged;

    /// <summary>For the streams' bytes.</summary>
    public BudgetShare Share { get; } = lanes.AddSibling();

    /// <summary>How many this side has ever opened.</summary>
    public long Opened { get; private set; }

    /// <summary>Those of both sides that are not yet forgotten.</summary>
    public int Count { get; private set; }

    public bool HasUnaccepted => _backlogs.Count > 0;

    private bool HasRoom => table.Outbox.Streams!.Mailbox.Offered < table.Context.Settings.MaxStreams;

    public void OnSlots(long slots) => _peerSlots = Math.Max(_peerSlots, slots);

    public void Adopt()
    {
        while (table.Outbox.Streams?.TakeOpened(freeSlots: _peerSlots - Opened) is { } state)
        {
            var channel = new StreamChannel(table, this, ChannelId.Own(ChannelKind.Stream, Opened++), state);
            table.Channels.Add(channel.Id, channel);
            Count++;
            channel.Run();
        }
    }

    public StreamChannel OnOpen(long id, string name)
    {
        if (ChannelId.NumberOf(id) >= _granted || _backlogs.GetValueOrDefault(name) == ChannelLimits.Backlog)
        {
            throw new PeerViolationException("it opened more streams than it may");
        }

        // Streams come in runs of one name, and need no string each.
        name = _lastName = name == _lastName ? _lastName : name;
        CollectionsMarshal.GetValueRefOrAddDefault(_backlogs, name, out _)++;
        _arrived++;
        Count++;
        var state = new StreamState(table.Outbox.EnsureStreams().Mailbox, name);
        state.SignalFromLoop();
        return new StreamChannel(table, this, id, state);
    }

    /// <summary>
    /// Null if a stream may be offered now. Each association brings fresh slots, so a peer could otherwise pass the
    /// limit by starting over.
    /// </summary>
    public IBacklogEntry? Defer(StreamChannel channel) =>
        HasRoom && _deferred.Count == 0 ? null : new Deferred(_deferred.AddLast(channel));

    public void OnLeftBacklog(string name)
    {
        if (--_backlogs[name] == 0)
        {
            _backlogs.Remove(name);
        }
    }

    public void OnForgotten() => Count--;

    /// <summary>One of the peer's streams is forgotten, and the application has done with it.</summary>
    public void OnReleased() => _released++;

    /// <summary>Keeps the peer ahead by the first slots, as far as the limit and the budget allow.</summary>
    public void GrantSlots()
    {
        while (_deferred.First?.Value is { } channel && HasRoom)
        {
            _deferred.RemoveFirst();
            channel.Offer();
        }

        long live = _arrived - _released;
        if (live != _charged)
        {
            Charge(Math.Min(live, _charged + Math.Max(0, _slots.RoomForOverhead / BytesPerStream)));
        }

        long wanted = _released + Math.Min(table.Context.Settings.MaxStreams, _charged + ChannelLimits.FirstSlots);
        if (wanted > _granted && _granted - _arrived <= (wanted - _arrived) / 2)
        {
            _granted = wanted;
            table.Updates.SendNow(this);
        }
    }

    public void Close() => Charge(0);

    public override void WriteUpdate(ref FrameWriter writer) => writer.WriteFrame(FrameType.Slots, _granted);

    private void Charge(long streams)
    {
        long change = (streams - _charged) * BytesPerStream;
        _slots.Add(change, change);
        _charged = streams;
    }

    private sealed class Deferred(LinkedListNode<StreamChannel> node) : IBacklogEntry
    {
        public bool TryWithdraw()
        {
            node.List!.Remove(node);
            return true;
        }
    }
}
