namespace Wire.Security;

/// <summary>
/// Reads a network secret in the forms that tools print: base64, URL-safe or unpadded base64, and hex.
/// </summary>
internal static class SecretText
{
    private const int FewestDistinctBytes = 9;

    /// <summary>Null unless the text is 32 bytes in one of those forms. White space is ignored.</summary>
    public static byte[]? Decode(string text)
    {
        text = string.Concat(text.Where(character => !char.IsWhiteSpace(character)));
        string hex = text.StartsWith("0x", StringComparison.OrdinalIgnoreCase) ? text[2..] : text;
        if (hex.Length == 2 * Secret.Size && hex.All(char.IsAsciiHexDigit))
        {
            return Convert.FromHexString(hex);
        }

        string base64 = text.Replace('-', '+').Replace('_', '/').TrimEnd('=') + "=";
        byte[] secret = new byte[Secret.Size];
        return Convert.TryFromBase64String(base64, secret, out int length) && length == Secret.Size ? secret : null;
    }

    /// <summary>
    /// A captured first flight lets anyone test guesses offline, so a phrase will not do, even when encoded.
    /// </summary>
    public static bool LooksRandom(byte[] secret) =>
        secret.Distinct().Count() >= FewestDistinctBytes
            && !secret.All(value => value is >= 0x20 and < 0x7F or (byte)'\n');
}
