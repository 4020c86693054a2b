using Wire.Diagnostics;
using Wire.Protocol;

namespace Wire.Streams.Channels;

/// <summary>An association's streams and services: it reads their frames, runs them, and ends them with it.</summary>
internal sealed class ChannelSet
{
    /// <summary>Room for the frames that follow in a packet with an ack: a Ping, a Pong, a Close.</summary>
    private const int Reserve = 16;

    /// <summary>A request that waits for its handler has its own state, and can be found by its id.</summary>
    private const int BytesPerServiceMessage = 256;

    private readonly ChannelTable _table;
    private readonly StreamChannels _streams;
    private readonly ServiceChannels _services;

    // For each kind, the numbers that the peer has opened, so that a late frame cannot open one again.
    private readonly RangeSet[] _opened = [new(ChannelLimits.FirstSlots + 1), new(ChannelLimits.Services + 1)];

    /// <param name="table">Empty.</param>
    /// <param name="lanes">The association's share of the budget.</param>
    /// <param name="peerMaxMessageSize">From the handshake.</param>
    /// <param name="peerSlots">From the handshake.</param>
    public ChannelSet(ChannelTable table, BudgetShare lanes, int peerMaxMessageSize, int peerSlots)
    {
        _table = table;
        _streams = new StreamChannels(table, lanes, peerSlots);
        _services = new ServiceChannels(table, lanes.AddSibling(BytesPerServiceMessage), peerMaxMessageSize);
        table.Outbox.Channels = table.Rotation;
    }

    public ChannelRotation Rotation => _table.Rotation;

    public bool HasStreams => _streams.Count > 0;

    public bool IsMidMessage => _services.IsMidMessage;

    public bool HasUnread => _services.HasUnread;

    /// <summary>Starts the streams that the application has opened. Not while the association is in doubt.</summary>
    public void AdoptStreams() => _streams.Adopt();

    /// <summary>Takes up new messages, gives the credit that is due, and returns when to do so again.</summary>
    /// <exception cref="PeerViolationException">A message is not allowed, or has stalled.</exception>
    public long Run(long roundTrip, long probeTimeout, long now)
    {
        _table.RoundTrip = roundTrip;
        _table.Updates.Expire(probeTimeout, _table.Context.Settings.PollInterval, now);
        _streams.GrantSlots();
        return _services.Run(now);
    }

    /// <summary>Runs after the carriers, to see what they have left. Returns when to run again.</summary>
    public long AfterSending(long probeTimeout, long now) => Math.Min(
        _services.WatchForFloods(now), _table.Updates.DueAt(probeTimeout, _table.Context.Settings.PollInterval));

    /// <inheritdoc cref="ChannelTable.TakeAckRequest"/>
    public bool TakeAckRequest() => _table.TakeAckRequest();

    public void OnFrame(FrameType type, ref FrameReader frame, Carrier carrier)
    {
        switch (type)
        {
            case FrameType.Open:
                long id = ChannelId.Read(ref frame);
                OnOpen(id, frame.Rest);
                break;
            case FrameType.Data:
                Channel? channel = Find(ChannelId.Read(ref frame));
                long offset = frame.ReadNumber();
                _table.Counters.OnChunkReceived(carrier, frame.Rest.Length, messages: 0);
                channel?.OnData(offset, frame.Rest, carrier);
                break;
            case FrameType.Update:
                Find(ChannelId.Read(ref frame))?.OnUpdate(ChannelUpdate.Read(ref frame), carrier);
                break;
            case FrameType.Slots:
                _streams.OnSlots(frame.ReadNumber());
                break;
            case FrameType.Batch:
                _table.Updates.OnBatch(frame.ReadNumber());
                break;
            case FrameType.BatchAck:
                _table.Updates.OnBatchAck(ref frame);
                break;
        }
    }

    public void WriteWithAck(ref FrameWriter writer, Carrier carrier) =>
        _table.Updates.WriteWithAck(ref writer, carrier, Reserve, _table.Now);

    /// <summary>Writes what the peer may lack, ahead of a Close. False if a service's update found no room.</summary>
    public bool WriteLastUpdates(ref FrameWriter writer)
    {
        foreach (Channel channel in _table.Updates.Pending.OfType<Channel>().OrderBy(item => item is StreamChannel))
        {
            if (writer.Room < channel.UpdateSize + Reserve)
            {
                return channel is StreamChannel;
            }

            channel.WriteUpdate(ref writer);
        }

        return true;
    }

    /// <summary>Cuts every stream, and drops what will never be a whole message.</summary>
    public void Close(WireException error)
    {
        _table.IsClosed = true;
        if (_table.Outbox.Channels == Rotation)
        {
            _table.Outbox.Channels = null;
            _table.Outbox.Streams?.OnAssociationEnded();
            _table.Host.CancelRequests();
        }

        foreach (Channel channel in _table.Channels.Values)
        {
            channel.Close(error);
        }

        _table.Channels.Clear();
        _streams.Close();
    }

    /// <summary>
    /// After <see cref="Close"/>. True once every message is read, and every stream has left its backlog.
    /// </summary>
    public bool ReleaseWhatIsRead() => _services.ReleaseWhatIsRead() && !_streams.HasUnaccepted;

    private void OnOpen(long id, ReadOnlySpan<byte> name)
    {
        if (ChannelId.IsOwn(id))
        {
            throw new PeerViolationException("it opened a channel with an id that is not its own");
        }

        (ChannelKind kind, long number) = (ChannelId.KindOf(id), ChannelId.NumberOf(id));
        if (_opened[(int)kind].Contains(number))
        {
            return;
        }

        if (!_opened[(int)kind].TryAdd(number, number + 1))
        {
            throw new PeerViolationException("it skipped too many channels");
        }

        _table.Channels.Add(id, kind == ChannelKind.Stream
            ? _streams.OnOpen(id, ServiceName.Read(name))
            : _services.OnOpen(id, ServiceName.Read(name)));
    }

    /// <summary>Null for one that has been forgotten.</summary>
    private Channel? Find(long id)
    {
        if (_table.Channels.TryGetValue(id, out Channel? channel))
        {
            return channel;
        }

        (ChannelKind kind, long number) = (ChannelId.KindOf(id), ChannelId.NumberOf(id));
        bool wasOpened = ChannelId.IsOwn(id)
            ? number < (kind == ChannelKind.Stream ? _streams.Opened : _services.Opened)
            : _opened[(int)kind].Contains(number);
        return wasOpened ? null : throw new PeerViolationException("it used a channel that was never opened");
    }
}
