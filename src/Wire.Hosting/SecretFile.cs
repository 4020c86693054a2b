using System.Globalization;

namespace Wire.Hosting;

/// <summary>The text of a network secret, from a file. <see cref="WireNode.Start(WireOptions?)"/> judges it.</summary>
internal sealed class SecretFile(ConfiguredFile file)
{
    private const int MaxLength = 64 * 1024;

    public string Secret { get; } = file.Load(Read);

    public InvalidOperationException Unusable(Exception cause) => file.Unusable(cause);

    private static string Read(string path)
    {
        if (!File.Exists(path))
        {
            throw new IOException(Directory.Exists(path)
                ? $"'{path}' is a folder. Name a file inside it."
                : $"'{path}' is missing, or hidden from this user. 'openssl rand -base64 32' prints a new secret.");
        }

        using var reader = new StreamReader(path, detectEncodingFromByteOrderMarks: true);
        char[] text = new char[MaxLength + 1];
        int length = reader.ReadBlock(text);
        if (length > MaxLength)
        {
            throw new InvalidDataException($"'{path}' is too large. A secret takes 44 characters.");
        }

        IEnumerable<string> lines = new string(text, 0, length).Split('\r', '\n')
            .Select(line => string.Concat(line.Where(IsVisible)))
            .Where(line => !line.StartsWith('#'));
        return SettingText.Unquote(string.Concat(lines)) is { Length: > 0 } secret
            ? secret
            : throw new InvalidDataException($"'{path}' is empty.");
    }

    // Secrets are ASCII, so dropping the zeros also reads UTF-16 that has no byte-order mark.
    private static bool IsVisible(char character) =>
        !char.IsWhiteSpace(character)
        && char.GetUnicodeCategory(character) is not (UnicodeCategory.Control or UnicodeCategory.Format);
}
