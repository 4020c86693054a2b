using System.Buffers.Binary;

namespace Wire.Protocol;

/// <summary>Asks what became of the packets that were sent early, in a handshake that got no verdict.</summary>
/// <param name="AssociationId">That handshake's, or 0 for no question.</param>
/// <param name="Mark">From its second flight. It tells the responder how far back it must remember.</param>
internal readonly record struct EarlyQuestion(long AssociationId, long Mark);

/// <summary>What a node knows of the early packets that it was asked about.</summary>
/// <param name="AssociationId">The question's, or 0 for no answer.</param>
/// <param name="NothingArrived">It has read none of them and never will, so their messages may be sent again.</param>
internal readonly record struct EarlyAnswer(long AssociationId, bool NothingArrived);

/// <summary>What follows the known fields of a third flight or a verdict. An empty one takes no bytes.</summary>
internal readonly record struct EarlyNote(EarlyQuestion Question, EarlyAnswer Answer)
{
    public const int Size = (3 * sizeof(long)) + 1;

    public static EarlyNote Read(ReadOnlySpan<byte> source) => source.Length < Size ? default : new(
        new(BinaryPrimitives.ReadInt64BigEndian(source), BinaryPrimitives.ReadInt64BigEndian(source[8..])),
        new(BinaryPrimitives.ReadInt64BigEndian(source[16..]), source[24] == 1));

    public byte[] ToBytes()
    {
        if (this == default)
        {
            return [];
        }

        byte[] bytes = new byte[Size];
        BinaryPrimitives.WriteInt64BigEndian(bytes, Question.AssociationId);
        BinaryPrimitives.WriteInt64BigEndian(bytes.AsSpan(8), Question.Mark);
        BinaryPrimitives.WriteInt64BigEndian(bytes.AsSpan(16), Answer.AssociationId);
        bytes[24] = Answer.NothingArrived ? (byte)1 : (byte)0;
        return bytes;
    }
}
