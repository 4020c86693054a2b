using System.Text.Json;
using System.Text.Json.Serialization;
using Wire.Primitives;

namespace Wire;

/// <summary>
/// Writes a <see cref="NodeAddress"/> as its text, and throws <see cref="JsonException"/> on reading anything else.
/// It needs no registering, and is public so that source-generated contexts can reach it.
/// </summary>
public sealed class NodeAddressJsonConverter : JsonConverter<NodeAddress>
{
    /// <inheritdoc/>
    public override NodeAddress Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) =>
        JsonText.Read<NodeAddress>(ref reader);

    /// <inheritdoc/>
    public override NodeAddress ReadAsPropertyName(
        ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) =>
        JsonText.Read<NodeAddress>(ref reader);

    /// <inheritdoc/>
    public override void Write(Utf8JsonWriter writer, NodeAddress value, JsonSerializerOptions options) =>
        writer.WriteStringValue(value.ToString());

    /// <inheritdoc/>
    public override void WriteAsPropertyName(Utf8JsonWriter writer, NodeAddress value, JsonSerializerOptions options) =>
        writer.WritePropertyName(value.ToString());
}
