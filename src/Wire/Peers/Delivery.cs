using Wire.Associations;
using Wire.Diagnostics;
using Wire.Protocol;

namespace Wire.Peers;

/// <summary>Takes one peer's whole messages to the application: to a waiting request, the inline receiver or the receive queue.</summary>
internal sealed class Delivery(LocalNode node, Peer peer) : IMessageSink
{
    private readonly InlineReceiver? _inline = node.Settings.InlineReceiver;

    /// <summary>A node's messages to itself have no other sender to stay with.</summary>
    public bool IsRefusing => node.Received.IsRefusing && !peer.IsSelf;

    public bool Keeps(int stream) => _inline is null || stream == Streams.Replies;

    public void Deliver(int stream, in MessageHeader header, ReadOnlySpan<byte> payload, byte[]? owned, Credit credit)
    {
        if (stream == Streams.Replies)
        {
            if (header.Kind == MessageKind.Reply)
            {
                peer.Requests?.Complete(header.RequestId, owned ?? payload.ToArray());
            }

            credit.OnHandledByLoop(header.Extent);
        }
        else if (_inline is not null)
        {
            if (header.Kind != MessageKind.Reserved)
            {
                RunInline(new InlineMessage(peer.Handle, stream, payload, header.Kind == MessageKind.Request ? header.RequestId : null));
            }

            credit.OnHandledByLoop(header.Extent);
        }
        else if (header.Kind != MessageKind.Reserved)
        {
            node.Received.Add(new WireMessage(peer.Handle, stream, owned ?? payload.ToArray(), header), credit);
        }
        else
        {
            credit.OnRead(header.Extent);
        }
    }

    public void DeliverUnreliable(ReadOnlySpan<byte> payload)
    {
        if (payload.Length > Streams.MaxUnreliableSize)
        {
            throw new PeerViolationException("it sent an unreliable message that is too large");
        }

        if (IsRefusing)
        {
            node.Counters.OnDropped(DropReason.Unread);
        }
        else if (_inline is not null)
        {
            RunInline(new InlineMessage(peer.Handle, 0, payload, null, isUnreliable: true));
        }
        else if (!node.Received.TryAddUnreliable(peer.Handle, payload))
        {
            node.Counters.OnDropped(DropReason.Unread);
        }
    }

    private void RunInline(InlineMessage message)
    {
        try
        {
            node.LoopContext.Enter(_inline!);
            _inline!(message);
        }
        catch (Exception exception)
        {
            node.Log.ApplicationThrew(exception, nameof(WireOptions.InlineReceiver));
        }
    }
}
