using System.Text.Json.Serialization;
using Wire;

namespace FileSend;

/// <summary>
/// A transfer is an <see cref="Offer"/>, the file's bytes as plain messages, and a request that holds their SHA-256.
/// They share a lane, so they arrive in that order. The last reply is the SHA-256 of what the receiver got.
/// </summary>
[JsonSerializable(typeof(Offer))]
[JsonSerializable(typeof(bool))]
[JsonSourceGenerationOptions(RespectNullableAnnotations = true, RespectRequiredConstructorParameters = true)]
internal sealed partial class Protocol : JsonSerializerContext
{
    /// <summary>Large enough to ask for TCP, and small enough to stay off the large object heap.</summary>
    public const int ChunkSize = 80 * 1024;

    public static IWireSerializer<Offer> Offers => field ??= WireSerializer.Json(Default.Offer);

    public static IWireSerializer<bool> Acceptances => field ??= WireSerializer.Json(Default.Boolean);
}

internal sealed record Offer(string Name, long Length);
