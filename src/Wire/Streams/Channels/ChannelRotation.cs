using Wire.Protocol;

namespace Wire.Streams.Channels;

/// <summary>Which of the rotation's counts a channel is in.</summary>
internal readonly record struct Load(bool HasQueued, bool HasOutstanding, bool HasBulk);

/// <summary>
/// The channels' part in <see cref="OutgoingStreams"/>: urgent updates, and then a chunk of each channel in turn. Only
/// those with bytes to send are in line, so an idle one costs nothing.
/// </summary>
internal sealed class ChannelRotation(ChannelTable table)
{
    /// <summary>The stream of a chunk that stands for a batch of updates. Its offset is the batch's number.</summary>
    private const long Updates = -1;

    private const int MinFrameSize = SendStream.MinFrameSize + FrameWriter.MaxNumberSize;

    private readonly LinkedList<Channel> _small = new();
    private readonly LinkedList<Channel> _bulk = new();
    private int _withQueued;
    private int _withOutstanding;
    private int _withBulk;
    private bool _smallWentLast;

    /// <summary>All bytes that the peer has acknowledged.</summary>
    public long Delivered { get; set; }

    /// <summary>Bytes or updates wait for the peer.</summary>
    public bool HasWork => _withQueued > 0 || !table.Updates.IsEmpty;

    public bool HasOutstanding => _withOutstanding > 0;

    public bool HasBulk => _withBulk > 0;

    /// <summary>Of the channels that are next, which is enough to tell whether larger packets would fill.</summary>
    public long Backlog => (_small.First?.Value.Sender!.Backlog ?? 0) + (_bulk.First?.Value.Sender!.Backlog ?? 0);

    public bool Has(Traffic kinds) =>
        ((kinds & Traffic.Small) != 0 && (_small.Count > 0 || table.Updates.HasUrgent))
        || ((kinds & Traffic.Bulk) != 0 && _bulk.Count > 0);

    /// <summary>Must follow every change to a channel's sender.</summary>
    public void Place(Channel channel)
    {
        if (channel.Sender is not { } sender)
        {
            return;
        }

        Count(channel.Load, -1);
        channel.Load = channel.IsForgotten ? default : new(sender.HasQueued, sender.HasOutstanding, sender.HasBulk);
        Count(channel.Load, 1);

        LinkedList<Channel>? line = sender.Next switch
        {
            Traffic.Small => _small,
            Traffic.Bulk => _bulk,
            _ => null,
        };
        if (channel.Turn?.List != line)
        {
            channel.Turn?.List?.Remove(channel.Turn);
            line?.AddLast(channel.Turn ??= new LinkedListNode<Channel>(channel));
        }

        channel.Turn = sender.HasQueued ? channel.Turn : null;
    }

    public bool TryWrite(ref FrameWriter writer, bool bySocket, Traffic kinds, out Chunk chunk)
    {
        bool takesSmall = (kinds & Traffic.Small) != 0;
        if (takesSmall && table.Updates.WriteUrgent(ref writer, table.Now) is { } batch)
        {
            chunk = new Chunk(Updates, batch, Length: 0);
            return true;
        }

        LinkedListNode<Channel>? small = takesSmall ? _small.First : null;
        LinkedListNode<Channel>? bulk = (kinds & Traffic.Bulk) != 0 ? _bulk.First : null;
        LinkedListNode<Channel>? turn = _smallWentLast ? bulk ?? small : small ?? bulk;
        if (turn?.Value is not { } channel || writer.Room < channel.OpenSize + MinFrameSize)
        {
            chunk = default;
            return false;
        }

        _smallWentLast = turn == small;
        turn.List!.Remove(turn);
        channel.WriteOpen(ref writer);
        chunk = channel.Sender!.Write(ref writer, bySocket);
        Place(channel);
        return true;
    }

    public void MarkLost(in Chunk chunk)
    {
        if (chunk.Stream == Updates)
        {
            table.Updates.OnLost(chunk.Offset);
        }
        else if (table.Channels.TryGetValue(chunk.Stream, out Channel? channel))
        {
            channel.Sender!.MarkLost(chunk.Offset, chunk.Offset + chunk.Length);
            Place(channel);
        }
    }

    public bool IsDelivered(in Chunk chunk) =>
        !table.Channels.TryGetValue(chunk.Stream, out Channel? channel)
        || channel.Sender!.Delivered >= chunk.Offset + chunk.Length;

    public void ForEachOutstanding(Action<SendStream> change)
    {
        if (!HasOutstanding)
        {
            return;
        }

        foreach (Channel channel in table.Channels.Values)
        {
            if (channel.Load.HasOutstanding)
            {
                change(channel.Sender!);
                Place(channel);
            }
        }
    }

    /// <inheritdoc cref="OutgoingStreams.SentUpTo"/>
    public long SentUpTo(int place) => table.Senders.GetValueOrDefault(place)?.Sender.SentUpTo ?? 0;

    private void Count(Load load, int change)
    {
        _withQueued += load.HasQueued ? change : 0;
        _withOutstanding += load.HasOutstanding ? change : 0;
        _withBulk += load.HasBulk ? change : 0;
    }
}
