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

    public static byte[] Relay(FrameType type, NodeId far, Endpoint endpoint, ReadOnlySpan<byte> packet)
    {
        byte[] encoded = new byte[Endpoint.EncodedSize];
        endpoint.Write(encoded);
        return Of(type, [], [.. far.ToByteArray(), .. encoded, .. packet]);
    }

    public static byte[] Header(int length, MessageKind kind = MessageKind.Message, long requestId = 0)
    {
        var header = new MessageHeader(kind, length, requestId);
        byte[] bytes = new byte[header.Size];
        header.Write(bytes);
        return bytes;
    }

    public static byte[] Message(ReadOnlySpan<byte> payload) => [.. Header(payload.Length), .. payload];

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
