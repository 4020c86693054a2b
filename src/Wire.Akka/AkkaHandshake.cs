using Google.Protobuf;

namespace Wire.Akka;

/// <summary>
/// Akka believes the address that a caller gives in its first message, and then sends that caller what is meant for
/// the address. Wire has proven the caller's id, so an address by id can be checked.
/// </summary>
internal static class AkkaHandshake
{
    /// <summary>The fields instruction, handshakeInfo, origin and hostname, each inside the one before.</summary>
    private static ReadOnlySpan<int> PathToHost => [2, 2, 1, 2];

    /// <exception cref="InvalidDataException">The message gives another node's id as its sender's host.</exception>
    public static void CheckOrigin(ByteString message, NodeId sender)
    {
        try
        {
            Check(message, PathToHost, sender);
        }
        catch (InvalidProtocolBufferException)
        {
            // Akka cannot parse it either, and ends the association with an error of its own.
        }
    }

    private static void Check(ByteString value, ReadOnlySpan<int> path, NodeId sender)
    {
        if (path.IsEmpty)
        {
            if (Addresses.FindId(value.ToStringUtf8()) is { } claimed && claimed != sender)
            {
                throw new InvalidDataException($"The node {sender} gave the address of {claimed} as its own.");
            }

            return;
        }

        // Protobuf allows a field to be repeated, so each occurrence counts.
        uint wanted = WireFormat.MakeTag(path[0], WireFormat.WireType.LengthDelimited);
        using CodedInputStream fields = value.CreateCodedInput();
        for (uint tag; (tag = fields.ReadTag()) != 0;)
        {
            if (tag == wanted)
            {
                Check(fields.ReadBytes(), path[1..], sender);
            }
            else
            {
                fields.SkipLastField();
            }
        }
    }
}
