namespace Wire.Stress.Tests;

/// <summary>The promises that can be judged only when all nodes have stopped and all is read.</summary>
internal static class Audit
{
    public static IEnumerable<string> FindFaults(ICollection<Message> messages)
    {
        var arrivals = messages
            .Where(message => message is { Kind: not MessageKind.Unreliable, Arrival: not null })
            .Where(message => message.Service is not null || message.Arrival.Receiver.HasOneReader)
            .OrderBy(message => message.Arrival.At)
            .GroupBy(message => (message.Link, message.Lane, message.Service, message.Arrival.Receiver));
        var handBacks = messages
            .Where(message => message.HandBack is not null)
            .OrderBy(message => message.HandBack.At)
            .GroupBy(message => (message.Link, message.Lane, message.Service));

        return messages.SelectMany(message => FindFaults(message).Select(fault => $"{message} {fault}."))
            .Concat(arrivals.SelectMany(lane => FindOvertaken(lane, "arrived")))
            .Concat(handBacks.SelectMany(lane => FindOvertaken(lane, "was handed back")));
    }

    private static IEnumerable<string> FindFaults(Message message)
    {
        bool isAccepted = message.Accepted != Moment.Never;
        bool isSettled = message.Arrival is not null || message.HandBack is not null;
        if (isAccepted && !isSettled && message.Kind != MessageKind.Unreliable)
        {
            yield return "vanished";
        }

        // A request that fails may still have been acted on.
        if (!isAccepted && isSettled && message.Kind != MessageKind.Request)
        {
            yield return "was queued by a call that failed";
        }

        // A node's own handle goes on working.
        if (message.Began > message.Arrival?.Receiver.RefusingSince && !message.Link.IsToSelf)
        {
            yield return "was taken after StopReceivingAsync";
        }

        if (!IsTrueToItsHandler(message))
        {
            yield return $"does not agree with its handler ({message.Handling}): {message.Failure?.Message ?? "it was answered"}";
        }

        if (message.HandBack is not { } handBack)
        {
            yield break;
        }

        if (message.Arrival is not null && !handBack.MayHaveArrived)
        {
            yield return "arrived, though MayHaveArrived was false";
        }

        if (handBack.At > message.Link.From.DisposedAt)
        {
            yield return "was handed back after disposal had ended";
        }

        if (message.Link.Closes.Any(close => close.Began > message.Accepted && close.Ended < handBack.At))
        {
            yield return "was handed back after CloseAsync had ended";
        }

        if (IsHiddenFromFlushes(message))
        {
            yield return "was handed back, and no flush said so";
        }
    }

    private static bool IsTrueToItsHandler(Message message) => message.Failure?.Error switch
    {
        WireError.NoService => message.Arrival is null,
        WireError.HandlerFailed => message is { Arrival: not null, Handling: Handling.Throws },
        WireError.RequestRefused =>
            message is { Arrival: not null, Handling: Handling.Refuses } && message.Failure.Reason == $"{message.Began}",
        _ => message is not { Kind: MessageKind.Request, Accepted: not Moment.Never, Handling: Handling.Throws or Handling.Refuses },
    };

    /// <summary>A handle has one checkpoint: a flush may pass a failed message only if another reported it.</summary>
    private static bool IsHiddenFromFlushes(Message failed)
    {
        long passedAt = failed.Link.Flushes.Where(flush => flush.Began > failed.Accepted)
            .Select(flush => flush.Ended).DefaultIfEmpty(Moment.Never).Min();
        return passedAt != Moment.Never
            && !failed.Link.FailedFlushes.Any(flush => flush.Ended > failed.Began && flush.Began < passedAt);
    }

    /// <summary>Calls that overlap have no order. One that ended before another began comes first.</summary>
    private static IEnumerable<string> FindOvertaken(IEnumerable<Message> lane, string verb)
    {
        Message? newest = null;
        foreach (Message message in lane)
        {
            // A service's request runs beside what follows it.
            if (message.Accepted < newest?.Began && message is not { Kind: MessageKind.Request, Service: not null })
            {
                yield return $"{message} {verb} after the later {newest}.";
            }

            newest = newest?.Began > message.Began ? newest : message;
        }
    }
}
