namespace Wire.Fuzz;

/// <summary>The peer's frames for streams and services, with ids and offsets that chance would seldom hit on.</summary>
internal sealed class ChannelFrames(ChannelPeer peer)
{
    private const int MostAtOnce = 40;

    // Above the few numbers that other moves name.
    private long _nextOfMany = 4;
    private long _requestId;

    /// <summary>A step's first byte. Its second names the channel.</summary>
    public enum Move : byte
    {
        Raw,
        Open,
        NextBytes,
        NextZeros,
        Scatter,
        Update,
        Message,
        Notice,
        OpenMany,
        Count,
    }

    public byte[] Of(Step step)
    {
        long id = ChannelId.First + (step[1] % 16);
        switch ((Move)(step[0] % (int)Move.Count))
        {
            case Move.Raw:
                return Frame.Of(FrameType.Open + (byte)(step[1] % 8), [], [.. step.Body.Skip(2)]);
            case Move.Open:
                return Frame.Open(id, ChannelCalls.NameOf(step[2]));
            case Move.NextBytes:
                return peer.Next(id, [.. step.Body.Skip(2)]);
            case Move.NextZeros:
                return peer.Next(id, new byte[step[2] * 128]);
            case Move.Scatter:
                return Frame.Data(id, peer.SentOn(id) + (step[2] * step[3]), new byte[step[4]]);
            case Move.Update:
                return Update(id, step);
            case Move.Message:
                return peer.Next(id, Frame.Request(step[3], [.. step.Body.Skip(4)], (MessageKind)(step[2] % 4)));
            case Move.Notice:
                long requestId = step[1] < 128 ? step[1] : _requestId;
                return peer.Raw.Next(Frame.Request(requestId, [.. step.Body.Skip(2)], MessageKind.Reserved), StreamLayout.Replies);
            default:
                return [.. Enumerable.Range(0, step[1] % MostAtOnce).SelectMany(_ => OpenAnother(step))];
        }
    }

    /// <summary>Remembers the id of a request of the node's, for a notice to name.</summary>
    public void OnData(byte[] bytes)
    {
        if (MessageHeader.TryRead(bytes, out MessageHeader header) && header.Kind == MessageKind.Request)
        {
            _requestId = header.RequestId;
        }
    }

    public void OnRestart() => _nextOfMany = 4;

    /// <summary>Confirms the node's batches, and all bytes that have come.</summary>
    public byte[] Answer() =>
    [
        .. peer.TakeBatchAcks(),
        .. peer.Arrived.SelectMany(channel => Frame.Update(
            channel.Key, new ChannelUpdate(ChannelFlags.None, channel.Value, channel.Value + (4 * StreamLayout.Allowance), 0))),
    ];

    /// <summary>Zeros give the true offsets.</summary>
    private byte[] Update(long id, Step step)
    {
        long received = Math.Max(0, peer.Arrived.GetValueOrDefault(id) + (sbyte)step[3]);
        return Frame.Update(id, new ChannelUpdate((ChannelFlags)step[2], received, step[4] * step[4] * 4, step[5])
        {
            FinalSize = Math.Max(0, peer.SentOn(id) + (sbyte)step[6]),
            ResetCode = step[7],
            StopCode = step[8],
        });
    }

    /// <summary>A byte far ahead is charged like all before it, so a few such steps fill the budget.</summary>
    private byte[] OpenAnother(Step step)
    {
        long id = ChannelId.Own((ChannelKind)(step[5] & 1), _nextOfMany++);
        byte[] update = step[4] == 0 ? [] : Frame.Update(id, (ChannelFlags)step[4], finalSize: 1);
        return [.. Frame.Open(id, ChannelCalls.NameOf(step[2])), .. Frame.Data(id, step[3] * 128, [1]), .. update];
    }
}
