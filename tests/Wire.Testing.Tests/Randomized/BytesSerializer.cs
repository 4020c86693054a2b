using System.Buffers;

namespace Wire.Testing.Tests.Randomized;

internal sealed class BytesSerializer : IWireSerializer<byte[]>
{
    public static readonly BytesSerializer Instance = new();

    public void Serialize(IBufferWriter<byte> writer, byte[] value) => writer.Write(value);

    public byte[] Deserialize(ReadOnlySpan<byte> payload) => payload.ToArray();
}
