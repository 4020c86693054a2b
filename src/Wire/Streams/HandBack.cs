using Wire.Platform;
using Wire.Protocol;

namespace Wire.Streams;

/// <summary>
/// An accepted message that failed. For one to a service, the lane is its queue's place in the outbox.
/// </summary>
internal readonly record struct UndeliveredMessage(int Lane, byte[] Payload, bool MayHaveArrived, WireException Error);

/// <summary>Rebuilds messages from a failed queue. Each is copied only when enumerated, off the loop.</summary>
internal static class HandBack
{
    /// <summary>The messages count as queued until they are enumerated, which bounds them.</summary>
    public static IEnumerable<UndeliveredMessage> Queued(
        int stream, SendQueue queue, MessageBuffer messages, long sentUpTo, Func<int, WireException> errorForLength)
    {
        queue.BeginHandBack(messages);
        while (messages.Start < messages.End)
        {
            MessageHeader header = messages.HeaderAt(messages.Start);
            byte[] payload = IsHandedBack(header) ? GC.AllocateUninitializedArray<byte>(header.Length) : [];
            messages.CopyTo(messages.Start + header.Size, payload);
            messages.ReleaseUpTo(messages.Start + header.Extent);
            queue.Forget(header.Extent);
            if (IsHandedBack(header))
            {
                yield return new(stream, payload, messages.Start <= sentUpTo, errorForLength(header.Length));
            }
        }
    }

    /// <summary>Accepts the messages of senders that waited for room, and so ends their calls.</summary>
    public static IEnumerable<UndeliveredMessage> Waiting(
        int stream, IEnumerable<WaitingSender> senders, WireException error, IPlatform platform, Action onAccepted)
    {
        foreach (WaitingSender sender in senders)
        {
            byte[]? payload;
            try
            {
                payload = IsHandedBack(sender.Header) ? sender.Payload.ToArray() : null;
            }
            catch (Exception exception)
            {
                sender.Fail(platform, exception);
                continue;
            }

            if (payload is not null)
            {
                onAccepted();
            }

            sender.ReturnPayload(platform);
            if (payload is not null)
            {
                yield return new(stream, payload, MayHaveArrived: false, error);
            }
        }
    }

    /// <summary>
    /// A failed request has faulted its task, and a failed reply fails its request on the other side.
    /// </summary>
    private static bool IsHandedBack(in MessageHeader header) => header.Kind == MessageKind.Message;
}
