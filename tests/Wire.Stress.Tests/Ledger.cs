using System.Collections.Concurrent;

namespace Wire.Stress.Tests;

/// <summary>A round's messages. It checks at once that each comes whole, once and to the right place.</summary>
internal sealed class Ledger(Report report)
{
    private readonly ConcurrentDictionary<long, Message> _messages = new();

    public ICollection<Message> Messages => _messages.Values;

    public Message Add(Link link, MessageKind kind, int lane, int length, string? service = null)
    {
        var message = new Message(link, kind, lane, length, service);
        return _messages[message.Began] = message;
    }

    public Message? OnArrived(
        NodeRun receiver, WireNodeHandle from, int lane, MessageKind kind, ReadOnlySpan<byte> payload, string? service = null)
    {
        if (Find(payload) is not { } message)
        {
            return null;
        }

        if (!message.TrySet(new Arrival(Moment.Now(), receiver)))
        {
            report.Fail($"{message} arrived twice.");
        }

        Link link = message.Link;
        if ((link.From.Node.Id, link.To, message.Lane, message.Service, message.Kind) != (from.Id, receiver.Member, lane, service, kind))
        {
            report.Fail($"{message} arrived as {kind} from {from} on lane {lane} or for '{service}'.");
        }

        if (kind == MessageKind.Unreliable)
        {
            report.Count(Occurrence.UnreliableArrived);
        }

        return message;
    }

    public void OnHandedBack(UndeliveredEventArgs failed)
    {
        if (Find(failed.Payload.Span) is not { } message)
        {
            return;
        }

        if (!message.TrySet(new HandBack(Moment.Now(), failed.MayHaveArrived, failed.Error.Error)))
        {
            report.Fail($"{message} was handed back twice.");
        }

        if ((message.Link.Handle, message.Lane, message.Service, message.Kind)
            != (failed.To, failed.Lane, failed.Service, MessageKind.Reliable))
        {
            report.Fail($"{message} was handed back for {failed.To} on lane {failed.Lane}.");
        }

        if (failed is { Error.Error: WireError.NoService, Service: not null, MayHaveArrived: false })
        {
            report.Count(Occurrence.HandedBackUnserved);
        }
        else if (!Calls.IsExplained(failed.Error, message.Link.From))
        {
            report.Fail($"{message} failed for no reason that the round gave: {failed.Error}");
        }

        report.Count(failed.MayHaveArrived ? Occurrence.HandedBackInDoubt : Occurrence.HandedBackUnsent);
        if (failed.Error.Error == WireError.Closed)
        {
            report.Count(Occurrence.HandedBackByClose);
        }
    }

    private Message? Find(ReadOnlySpan<byte> payload)
    {
        if (_messages.TryGetValue(Message.NumberOf(payload), out Message? message) && message.Matches(payload))
        {
            return message;
        }

        report.Fail($"A payload of {payload.Length} B is damaged. It begins like {message?.ToString() ?? "no message"}.");
        return null;
    }
}
