using System.Text;
using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Hostile;

/// <summary>A frame that a node sent, and ways to make those that it is sent.</summary>
internal sealed record Frame(FrameType Type, byte[] Body)
{
    public static byte[] Ping => Of(FrameType.Ping);

    public long[] Numbers(int count)
    {
        var reader = new FrameReader(Body);
        long[] numbers = new long[count];
        for (int index = 0; index < count; index++)
        {
            numbers[index] = reader.ReadNumber();
        }

        return numbers;
    }

    /// <summary>What follows the first numbers.</summary>
    public byte[] After(int numbers)
    {
        var reader = new FrameReader(Body);
        for (int index = 0; index < numbers; index++)
        {
            reader.ReadNumber();
        }

        return reader.Rest.ToArray();
    }

    public static byte[] Of(FrameType type, params ReadOnlySpan<long> numbers) => Of(type, numbers, []);

    public static byte[] Of(FrameType type, ReadOnlySpan<long> numbers, ReadOnlySpan<byte> rest)
    {
        byte[] buffer = new byte[FrameWriter.HeaderSize + (numbers.Length * FrameWriter.MaxNumberSize) + rest.Length];
        var writer = new FrameWriter(buffer);
        writer.Begin(type);
        foreach (long number in numbers)
        {
            writer.WriteNumber(number);
        }

        rest.CopyTo(writer.Take(rest.Length));
        writer.End();
        return buffer[..writer.Length];
    }

    public static byte[] Data(long stream, long offset, ReadOnlySpan<byte> bytes) => Of(FrameType.Data, [stream, offset], bytes);

    public static byte[] Open(long id, string name) => Of(FrameType.Open, [id], Encoding.UTF8.GetBytes(name));

    public static byte[] Update(long id, ChannelFlags flags, long received = 0, long finalSize = 0) =>
        Update(id, new ChannelUpdate(flags, received, StreamLayout.Allowance, Revocations: 0) { FinalSize = finalSize });

    public static byte[] Update(long id, ChannelUpdate update)
    {
        byte[] buffer = new byte[ChannelUpdate.MaxFrameSize];
        var writer = new FrameWriter(buffer);
        update.Write(ref writer, id);
        return buffer[..writer.Length];
    }

    /// <summary>Confirms one batch, and gives up all before it that are not confirmed yet.</summary>
    public static byte[] BatchAck(long batch) => Of(FrameType.BatchAck, [batch], [0, 0, 0, 0, 0, 0, 0, 1]);

    public static byte[] Relay(FrameType type, NodeId far, Endpoint endpoint, ReadOnlySpan<byte> packet) =>
        Of(type, [], [.. far.ToByteArray(), .. Encode(endpoint), .. packet]);

    /// <summary>A PathChallenge or PathResponse that says where its sender sees the node.</summary>
    public static byte[] Probe(FrameType type, ReadOnlySpan<byte> token, Endpoint seenAt) => Of(type, [], [.. token, .. Encode(seenAt)]);

    public static byte[] Candidates(byte step, params IEnumerable<Candidate> candidates) =>
        Of(FrameType.Candidates, [], new CandidatesFrame(Round: 1, step, IsReply: false, [.. candidates]).ToBytes());

    public static byte[] Encode(Endpoint endpoint)
    {
        byte[] encoded = new byte[Endpoint.EncodedSize];
        endpoint.Write(encoded);
        return encoded;
    }

    public static byte[] Header(int length, MessageKind kind = MessageKind.Message, long requestId = 0)
    {
        var header = new MessageHeader(kind, length, requestId);
        byte[] bytes = new byte[header.Size];
        header.Write(bytes);
        return bytes;
    }

    public static byte[] Message(ReadOnlySpan<byte> payload) => [.. Header(payload.Length), .. payload];

    public static byte[] Request(long id, ReadOnlySpan<byte> payload, MessageKind kind = MessageKind.Request) =>
        [.. Header(payload.Length, kind, id), .. payload];

    public static List<Frame> Parse(Span<byte> frames)
    {
        List<Frame> parsed = [];
        for (var reader = new FrameReader(frames); reader.TryReadFrame(out FrameType type, out FrameReader body);)
        {
            parsed.Add(new Frame(type, body.Rest.ToArray()));
        }

        return parsed;
    }
}
