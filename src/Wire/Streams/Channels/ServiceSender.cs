using Wire.Diagnostics;
using Wire.Protocol;

namespace Wire.Streams.Channels;

/// <summary>
/// The end of a service's channel that sends its queue. It lasts as long as the association, unless the peer refuses
/// it. The next message then opens another.
/// </summary>
internal sealed class ServiceSender(
    ChannelTable table, ServiceChannels owner, long id, ServiceQueue queue, int peerMaxMessageSize)
    : Channel(table, id, queue.Name)
{
    public override QueueSendStream Sender { get; } = new(id, queue, peerMaxMessageSize);

    /// <summary>It is watched for floods.</summary>
    public bool IsBusy { get; set; }

    protected override bool IsFinished => Sender.IsAbandoned;

    protected override ChannelUpdate Describe() => new(ChannelFlags.Reset, Received: 0, Limit: 0, Revocations: 0);

    protected override void Receive(long offset, ReadOnlySpan<byte> bytes, Carrier carrier) =>
        throw new PeerViolationException("it sent bytes against the direction of a service's channel");

    protected override void Apply(in ChannelUpdate update, Carrier carrier)
    {
        // The refusal has the final offset, so what is still queued did not arrive.
        if (update.Has(ChannelFlags.Refused) && !Sender.IsAbandoned)
        {
            Table.OnDropped(Sender);
            Sender.Abandon();
            Table.Senders.Remove(queue.Place);
            Table.Outbox.HandBackService(queue, Errors.NoService(Table.Outbox.Address, Name));
            SendUpdateNow();
        }
    }

    protected override void OnForgotten() => owner.OnSenderForgotten();
}
