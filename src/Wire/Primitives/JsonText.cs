using System.Text.Json;

namespace Wire.Primitives;

/// <summary>Reads values that JSON holds as strings.</summary>
internal static class JsonText
{
    public static T Read<T>(ref Utf8JsonReader reader)
        where T : IParsable<T>
    {
        if (reader.TokenType is not (JsonTokenType.String or JsonTokenType.PropertyName))
        {
            throw new JsonException($"A {typeof(T).Name} is a JSON string, but this is {reader.TokenType}.");
        }

        try
        {
            return T.Parse(reader.GetString()!, null);
        }
        catch (FormatException error)
        {
            throw new JsonException(error.Message, error);
        }
    }
}
