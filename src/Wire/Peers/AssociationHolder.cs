using Wire.Associations;
using Wire.Protocol;
using Wire.Streams.Channels;

namespace Wire.Peers;

/// <summary>Holds a peer's association, for the parts that work on whichever one is current.</summary>
internal sealed class AssociationHolder(AssociationTable table)
{
    /// <summary>
    /// Each association brings fresh credit, so a peer may start over only so often while nothing is read.
    /// </summary>
    private const int MaxEndedWithUnreadMessages = 16;

    private int _endedWithUnreadMessages;
    private List<ChannelSet>? _unreadChannels;

    public Association? Current { get; private set; }

    /// <summary>Only while there is no <see cref="Current"/> one.</summary>
    public EarlyAssociation? Early { get; private set; }

    /// <summary>The one that takes messages from the outbox: the current or the early.</summary>
    public Association? Sending => Current ?? Early?.Association;

    public bool OffersToRelay => Current?.Remote.Has(Features.Relays) ?? false;

    public bool HasTooManyUnread => _endedWithUnreadMessages >= MaxEndedWithUnreadMessages;

    public void Fill(Association association) => table.Add(Current = association);

    public void FillEarly(EarlyAssociation early) => table.Add((Early = early).Association);

    public void Clear()
    {
        table.Remove(Sending!);
        (Current, Early) = (null, null);
    }

    /// <summary>Counts an ended association against the peer and the node, until its messages have been read.</summary>
    /// <param name="releaseBudget">What its release returned. Null if all was read.</param>
    /// <param name="listener">Knows when they are read.</param>
    public void HoldUntilRead(Action? releaseBudget, IPeerListener listener)
    {
        if (releaseBudget is not null)
        {
            Count(1);
            listener.RunWhenRead(() =>
            {
                Count(-1);
                releaseBudget();
            });
        }
    }

    /// <summary>
    /// Ends an association's channels, and counts them likewise while some of what they brought waits.
    /// </summary>
    public void CloseChannels(ChannelSet? channels, WireException error)
    {
        channels?.Close(error);
        if (channels?.ReleaseWhatIsRead() == false)
        {
            (_unreadChannels ??= []).Add(channels);
            Count(1);
        }
    }

    public void ReleaseChannelsThatAreRead()
    {
        if (_unreadChannels is not null)
        {
            Count(-_unreadChannels.RemoveAll(static channels => channels.ReleaseWhatIsRead()));
            _unreadChannels = _unreadChannels.Count > 0 ? _unreadChannels : null;
        }
    }

    private void Count(int change)
    {
        _endedWithUnreadMessages += change;
        table.EndedWithUnreadMessages += change;
    }
}
