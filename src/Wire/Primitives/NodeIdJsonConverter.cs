using System.Text.Json;
using System.Text.Json.Serialization;
using Wire.Primitives;

namespace Wire;

/// <summary>
/// Writes a <see cref="NodeId"/> as its text, and throws <see cref="JsonException"/> on reading anything else.
/// It needs no registering, and is public so that source-generated contexts can reach it.
/// </summary>
public sealed class NodeIdJsonConverter : JsonConverter<NodeId>
{
    /// <inheritdoc/>
    public override NodeId Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) =>
        JsonText.Read<NodeId>(ref reader);

    /// <inheritdoc/>
    public override NodeId ReadAsPropertyName(
        ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) =>
        JsonText.Read<NodeId>(ref reader);

    /// <inheritdoc/>
    public override void Write(Utf8JsonWriter writer, NodeId value, JsonSerializerOptions options) =>
        writer.WriteStringValue(value.ToString());

    /// <inheritdoc/>
    public override void WriteAsPropertyName(Utf8JsonWriter writer, NodeId value, JsonSerializerOptions options) =>
        writer.WritePropertyName(value.ToString());
}
