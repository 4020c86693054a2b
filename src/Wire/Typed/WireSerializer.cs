using System.Buffers;
using System.Text.Json;
using System.Text.Json.Serialization.Metadata;

namespace Wire;

/// <summary>The built-in serializers.</summary>
public static class WireSerializer
{
    /// <summary>
    /// Where a spare JSON writer points, so that it keeps no caller's buffer alive. Never written to.
    /// </summary>
    private static readonly ArrayBufferWriter<byte> Nowhere = new();

    /// <summary>
    /// A serializer for compact UTF-8 JSON. Make it once and keep it. A value is never null, in either direction.
    /// </summary>
    /// <typeparam name="T">The type of the values.</typeparam>
    /// <param name="typeInfo">From a source-generated context, so that it survives trimming.</param>
    /// <exception cref="ArgumentNullException"><paramref name="typeInfo"/> is null.</exception>
    public static IWireSerializer<T> Json<T>(JsonTypeInfo<T> typeInfo)
        where T : notnull
    {
        ArgumentNullException.ThrowIfNull(typeInfo);
        return new JsonWireSerializer<T>(typeInfo);
    }

    private sealed class JsonWireSerializer<T>(JsonTypeInfo<T> typeInfo) : IWireSerializer<T>
    {
        private readonly JsonWriterOptions _options =
            new() { Encoder = typeInfo.Options.Encoder, MaxDepth = typeInfo.Options.MaxDepth };
        private Utf8JsonWriter? _spare;

        public void Serialize(IBufferWriter<byte> writer, T value)
        {
            if (value is null)
            {
                throw new ArgumentNullException(nameof(value));
            }

            // A writer that throws is not put back, so its unflushed bytes reach no later message.
            Utf8JsonWriter json = Interlocked.Exchange(ref _spare, null) ?? new Utf8JsonWriter(writer, _options);
            json.Reset(writer);
            JsonSerializer.Serialize(json, value, typeInfo);
            json.Reset(Nowhere);
            Volatile.Write(ref _spare, json);
        }

        public T Deserialize(ReadOnlySpan<byte> payload) =>
            JsonSerializer.Deserialize(payload, typeInfo) ?? throw new JsonException("The value is null.");
    }
}
