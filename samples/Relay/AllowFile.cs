using Wire;

namespace Relay;

/// <summary>The ids that may use the relay. A file with none allows nobody.</summary>
internal static class AllowFile
{
    public static HashSet<NodeId> Read(string path)
    {
        try
        {
            return
            [
                .. File.ReadLines(path)
                    .Select((line, index) => (Text: line.Split('#')[0].Trim(), Number: index + 1))
                    .Where(line => line.Text.Length > 0)
                    .Select(line => NodeId.TryParse(line.Text, out NodeId id)
                        ? id
                        : throw new InvalidDataException($"Line {line.Number} of '{path}' is not an id of 40 hex digits.")),
            ];
        }
        catch (Exception error) when (error is IOException or InvalidDataException or UnauthorizedAccessException or ArgumentException)
        {
            throw new ArgumentException($"Relay:AllowFile cannot be used. {error.Message}", error);
        }
    }
}
