using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Hostile;

/// <summary>A <see cref="RawPeer"/> that knows channels, and keeps what the node has said of them. Ids are the peer's own.</summary>
internal sealed class ChannelPeer(MockNode node, RawPeer raw)
{
    public const ChannelFlags Aborted = ChannelFlags.Reset | ChannelFlags.Stopped;

    private readonly Dictionary<long, long> _sent = [];
    private readonly List<long> _unconfirmed = [];
    private long _streams;

    public RawPeer Raw => raw;

    public long Slots { get; private set; }

    public long FreeSlots => Slots - _streams;

    /// <summary>The node's latest, by channel.</summary>
    public Dictionary<long, ChannelUpdate> Updates { get; } = [];

    /// <summary>The end of the node's highest byte, by channel.</summary>
    public Dictionary<long, long> Arrived { get; } = [];

    public static long Stream(long number) => ChannelId.Own(ChannelKind.Stream, number);

    public static long Service(long number) => ChannelId.Own(ChannelKind.Service, number);

    public static ChannelPeer Associate(MockNode node, int number = 1) => new ChannelPeer(node, new RawPeer(node, number)).StartOver();

    /// <summary>Replaces the association. <see cref="RawPeer.IsAssociated"/> tells whether the node has agreed.</summary>
    public ChannelPeer StartOver(Features features = Features.Channels, byte slots = ChannelLimits.FirstSlots)
    {
        raw.Info = raw.Info with
        {
            Features = Features.AcceptsSockets | features,
            StreamSlots = slots,
            Generation = raw.Info.Generation + 1,
        };
        Reset();
        raw.AssociateWithoutNoise();
        return this;
    }

    public long NextStream() => Stream(_streams++);

    public long SentOn(long id) => _sent.GetValueOrDefault(id);

    /// <summary>A frame with the next bytes of a channel.</summary>
    public byte[] Next(long id, ReadOnlySpan<byte> bytes) => Frame.Data(id, (_sent[id] = SentOn(id) + bytes.Length) - bytes.Length, bytes);

    public void Send(params byte[][] frames) => raw.Send([.. frames.SelectMany(frame => frame)]);

    /// <summary>Opens a stream, and sends the frames for its id in the same packet.</summary>
    public long Open(string name, Func<long, byte[]> frames = null)
    {
        long id = NextStream();
        Send(Frame.Open(id, name), frames?.Invoke(id) ?? []);
        return id;
    }

    /// <summary>What the node has sent since the last call.</summary>
    public List<Frame> Receive()
    {
        List<Frame> frames = raw.Receive();
        frames.ForEach(Note);
        return frames;
    }

    /// <summary>The frames that confirm the batches which have come since the last call.</summary>
    public byte[] TakeBatchAcks()
    {
        byte[] acks = [.. _unconfirmed.Order().SelectMany(Frame.BatchAck)];
        _unconfirmed.Clear();
        return acks;
    }

    /// <summary>Confirms the node's updates until it has no more, and returns all that it has sent.</summary>
    public List<Frame> Confirm()
    {
        List<Frame> frames = [];
        do
        {
            Send(TakeBatchAcks(), raw.AckOfLastRun(), Frame.Ping);
            node.Platform.Advance(5 * Time.Millisecond);
            frames.AddRange(Receive());
        }
        while (_unconfirmed.Count > 0 && raw.IsAssociated);

        return frames;
    }

    private void Reset()
    {
        (_streams, Slots) = (0, ChannelLimits.FirstSlotsFor(node.Local.Settings.MaxStreams));
        _sent.Clear();
        _unconfirmed.Clear();
        Updates.Clear();
        Arrived.Clear();
    }

    private void Note(Frame frame)
    {
        var reader = new FrameReader(frame.Body);
        switch (frame.Type)
        {
            case FrameType.Slots:
                Slots = Math.Max(Slots, reader.ReadNumber());
                break;
            case FrameType.Batch:
                _unconfirmed.Add(reader.ReadNumber());
                break;
            case FrameType.Update:
                Updates[ChannelId.Read(ref reader)] = ChannelUpdate.Read(ref reader);
                break;
            case FrameType.Data when ChannelId.Leads(reader):
                long id = ChannelId.Read(ref reader);
                Arrived[id] = Math.Max(Arrived.GetValueOrDefault(id), reader.ReadNumber() + reader.Rest.Length);
                break;
        }
    }
}
