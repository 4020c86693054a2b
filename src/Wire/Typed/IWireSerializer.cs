using System.Buffers;

namespace Wire;

/// <summary>
/// Converts values of one type into payloads and back. The receiver chooses the serializer, so nothing on the wire
/// chooses a type. It runs on its callers' threads, perhaps on several at once.
/// </summary>
/// <typeparam name="T">The type of the values.</typeparam>
public interface IWireSerializer<T>
{
    /// <summary>Writes a value. An exception reaches the sender as it is, with nothing queued.</summary>
    /// <param name="writer">Valid until the call returns.</param>
    /// <param name="value">The value.</param>
    void Serialize(IBufferWriter<byte> writer, T value);

    /// <summary>
    /// Reads a value, or throws. The reader gets any exception inside one of <see cref="WireError.InvalidPayload"/>.
    /// </summary>
    /// <param name="payload">One whole message, as a peer wrote it.</param>
    T Deserialize(ReadOnlySpan<byte> payload);
}
