using System.Text.Json.Serialization;
using Wire;

namespace Overlay;

[JsonDerivedType(typeof(Lookup), "lookup")]
[JsonDerivedType(typeof(Answer), "answer")]
[JsonDerivedType(typeof(Greeting), "greeting")]
[JsonDerivedType(typeof(Copy), "copy")]
internal abstract record Message;

/// <summary>
/// Passed from hop to hop to the key's root: the live node with the closest id. With a value it is a put, and without
/// one a get.
/// </summary>
internal sealed record Lookup(NodeId Key, string? Value, NodeAddress Origin, long Ticket, int Hops) : Message;

/// <summary>From the root, straight to the lookup's origin. The value is what the root now holds.</summary>
internal sealed record Answer(long Ticket, NodeAddress Root, int Hops, string? Value) : Message;

/// <summary>A request that says "I am a member, and these are my peers". The reply lists the other side's.</summary>
internal sealed record Greeting(NodeAddress[] Peers) : Message;

/// <summary>A request to hold a value, unless a later version is there. The reply is empty.</summary>
internal sealed record Copy(NodeId Key, string Value, long Version) : Message;

[JsonSerializable(typeof(Message))]
[JsonSerializable(typeof(NodeAddress[]))]
[JsonSourceGenerationOptions(RespectNullableAnnotations = true, RespectRequiredConstructorParameters = true)]
internal sealed partial class Json : JsonSerializerContext
{
    public static IWireSerializer<Message> Messages => field ??= WireSerializer.Json(Default.Message);

    public static IWireSerializer<NodeAddress[]> Addresses => field ??= WireSerializer.Json(Default.NodeAddressArray);
}
