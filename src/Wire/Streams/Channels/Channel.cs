using Wire.Diagnostics;
using Wire.Protocol;

namespace Wire.Streams.Channels;

/// <summary>
/// One end of a named stream or of the line to a service. It is forgotten once it has finished and the peer has
/// confirmed its last update, which tells the peer all that it needs to finish too.
/// </summary>
internal abstract class Channel(ChannelTable table, long id, string name) : Updatable
{
    private long _highestLimit = StreamLayout.Allowance;
    private long _peerRevocations;

    public long Id => id;

    public string Name => name;

    /// <summary>Until it is, the Open frame goes in front of every other.</summary>
    public bool IsKnownToPeer { get; private set; } = !ChannelId.IsOwn(id);

    public bool IsForgotten { get; private set; }

    /// <summary>Null at the end that only receives.</summary>
    public virtual SendStream? Sender => null;

    /// <summary>Its place in the <see cref="ChannelRotation"/>. Null while it has nothing queued.</summary>
    public LinkedListNode<Channel>? Turn { get; set; }

    /// <summary>What the rotation has counted it as.</summary>
    public Load Load { get; set; }

    /// <summary>The room for the Open frame, if that is still needed.</summary>
    public int OpenSize => IsKnownToPeer ? 0 : ServiceName.MaxFrameSize;

    public override int UpdateSize => OpenSize + base.UpdateSize;

    protected ChannelTable Table => table;

    /// <summary>How often this side has taken credit back.</summary>
    protected long Revocations { get; private set; }

    /// <summary>Neither side has more to say, once the last update is confirmed.</summary>
    protected abstract bool IsFinished { get; }

    public void WriteOpen(ref FrameWriter writer)
    {
        if (!IsKnownToPeer)
        {
            ServiceName.WriteOpen(ref writer, id, name);
        }
    }

    public sealed override void WriteUpdate(ref FrameWriter writer)
    {
        ChannelUpdate update = Describe();
        _highestLimit = Math.Max(_highestLimit, update.Limit);
        WriteOpen(ref writer);
        update.Write(ref writer, id);
    }

    public sealed override void OnConfirmed()
    {
        IsKnownToPeer = true;
        ForgetIfFinished();
    }

    public void OnData(long offset, ReadOnlySpan<byte> bytes, Carrier carrier)
    {
        if (offset + bytes.Length > _highestLimit)
        {
            throw new PeerViolationException("it sent more than its credit");
        }

        IsKnownToPeer = true;
        Receive(offset, bytes, carrier);
    }

    public void OnUpdate(in ChannelUpdate update, Carrier carrier)
    {
        IsKnownToPeer = true;
        if (Sender is { } sender)
        {
            if (update.Revocations > _peerRevocations)
            {
                _peerRevocations = update.Revocations;
                table.OnDropped(sender);
                sender.OnRevoked(update.Limit);
            }

            long before = sender.Delivered;
            int messages = sender.OnStatus(update.Received, update.Revocations == _peerRevocations ? update.Limit : 0);
            table.Counters.OnAcknowledged(carrier, messages);
            table.Rotation.Delivered += sender.Delivered - before;
        }

        Apply(update, carrier);
        table.Rotation.Place(this);
        ForgetIfFinished();
    }

    /// <summary>The association has ended.</summary>
    public virtual void Close(WireException error)
    {
    }

    /// <summary>The part of a chunk within a limit. The rest left before its sender heard of a revocation.</summary>
    protected static ReadOnlySpan<byte> Below(long limit, long offset, ReadOnlySpan<byte> bytes) =>
        bytes[..(int)Math.Clamp(limit - offset, 0, bytes.Length)];

    protected abstract ChannelUpdate Describe();

    protected abstract void Receive(long offset, ReadOnlySpan<byte> bytes, Carrier carrier);

    /// <summary>Acts on an update's flags.</summary>
    protected abstract void Apply(in ChannelUpdate update, Carrier carrier);

    protected abstract void OnForgotten();

    /// <summary>Bytes within the credit found no memory, and the limit has been lowered.</summary>
    protected void OnRevoked()
    {
        Revocations++;
        SendUpdateNow();
    }

    protected void SendUpdateNow()
    {
        if (!IsForgotten && !table.IsClosed)
        {
            table.Updates.SendNow(this);
        }
    }

    protected void SendUpdateSoon(Carrier carrier)
    {
        if (!IsForgotten && !table.IsClosed)
        {
            table.Updates.SendSoon(this, carrier, table.Now);
        }
    }

    protected void ForgetIfFinished()
    {
        if (!IsForgotten && Node is null && IsFinished && !table.IsClosed)
        {
            IsForgotten = true;
            table.Channels.Remove(id);
            table.Rotation.Place(this);
            OnForgotten();
        }
    }
}
