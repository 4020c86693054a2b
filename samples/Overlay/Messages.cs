using System.Text.Json.Serialization;
using Wire;

namespace Overlay;

/// <summary>What every member of a ring serves.</summary>
internal static class Services
{
    public static readonly ServiceDefinition<Lookup> Lookups = new("pastry.lookup", WireSerializer.Json(Json.Default.Lookup));

    public static readonly ServiceDefinition<Answer> Answers = new("pastry.answer", WireSerializer.Json(Json.Default.Answer));

    /// <summary>Says "I am a member, and these are my peers". The reply lists the other side's.</summary>
    public static readonly ServiceDefinition<NodeAddress[], NodeAddress[]> Greetings =
        new("pastry.greet", WireSerializer.Json(Json.Default.NodeAddressArray), WireSerializer.Json(Json.Default.NodeAddressArray));

    /// <summary>Asks a node to hold a value. The reply is false if it has a later version.</summary>
    public static readonly ServiceDefinition<Copy, bool> Copies =
        new("pastry.copy", WireSerializer.Json(Json.Default.Copy), WireSerializer.Json(Json.Default.Boolean));
}

/// <summary>
/// Passed from hop to hop to the key's root: the live node with the closest id. With a value it is a put, and without
/// one a get.
/// </summary>
internal sealed record Lookup(NodeId Key, string? Value, NodeAddress Origin, long Ticket, int Hops);

/// <summary>From the root, straight to the lookup's origin. The value is what the root now holds.</summary>
internal sealed record Answer(long Ticket, NodeAddress Root, int Hops, string? Value);

internal sealed record Copy(NodeId Key, string Value, long Version);

[JsonSerializable(typeof(Lookup))]
[JsonSerializable(typeof(Answer))]
[JsonSerializable(typeof(Copy))]
[JsonSerializable(typeof(bool))]
[JsonSerializable(typeof(NodeAddress[]))]
[JsonSourceGenerationOptions(RespectNullableAnnotations = true, RespectRequiredConstructorParameters = true)]
internal sealed partial class Json : JsonSerializerContext;
