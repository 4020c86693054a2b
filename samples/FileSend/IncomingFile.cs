using System.Text.RegularExpressions;

namespace FileSend;

/// <summary>A file that has a name ending in <c>.partial</c> until it is kept, and is deleted if it never is.</summary>
internal sealed partial class IncomingFile(string folder, string offeredName) : IDisposable
{
    /// <summary>At three bytes a character, this leaves room for a number within the usual 255 bytes.</summary>
    private const int MaxNameLength = 80;

    private readonly FileStream _stream = new(
        Path.Combine(folder, $"{Guid.NewGuid():N}.partial"),
        FileMode.CreateNew,
        FileAccess.Write,
        FileShare.None,
        bufferSize: 0);

    /// <summary>The offered name, made safe to create in the folder and to print, on any system.</summary>
    public string Name { get; } = MakeSafe(offeredName);

    public Stream Content => _stream;

    /// <summary>Gives the file its name, numbered if that is taken, and returns its path.</summary>
    public string Keep()
    {
        _stream.Flush(flushToDisk: true);
        _stream.Dispose();
        for (int number = 1; ; number++)
        {
            string numbered = $"{Path.GetFileNameWithoutExtension(Name)} ({number}){Path.GetExtension(Name)}";
            string path = Path.Combine(folder, number == 1 ? Name : numbered);
            try
            {
                File.Move(_stream.Name, path, overwrite: false);
                return path;
            }
            catch (IOException) when (Path.Exists(path))
            {
                // Try the next number.
            }
        }
    }

    public void Dispose()
    {
        _stream.Dispose();
        File.Delete(_stream.Name);
    }

    private static string MakeSafe(string offered)
    {
        string name = Unsafe().Replace(offered[(offered.AsSpan().LastIndexOfAny('/', '\\') + 1)..], "_");

        // The end has the extension. A leading dot would hide the file, or make it some program's settings.
        name = name[Math.Max(0, name.Length - MaxNameLength)..].Trim('.', ' ');
        return name.Length == 0 ? "file" : WindowsDevice().IsMatch(name) ? $"_{name}" : name;
    }

    [GeneratedRegex("""[\p{C}\p{Zl}\p{Zp}<>:"|?*]""")]
    private static partial Regex Unsafe();

    [GeneratedRegex(@"^(CON|CONIN\$|CONOUT\$|PRN|AUX|NUL|(COM|LPT)[0-9¹²³]) *(\.|$)", RegexOptions.IgnoreCase)]
    private static partial Regex WindowsDevice();
}
