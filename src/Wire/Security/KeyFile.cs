using System.Runtime.InteropServices;
using System.Security.AccessControl;
using System.Security.Principal;
using System.Text;

namespace Wire.Security;

/// <summary>Reads and creates the file that holds a node's key.</summary>
internal static partial class KeyFile
{
    public const int MaxSize = 1024 * 1024;

    private const UnixFileMode OwnerOnly = UnixFileMode.UserRead | UnixFileMode.UserWrite;

    /// <summary>The file's text, of which only the ASCII is faithful.</summary>
    public static string Read(string path)
    {
        if (Directory.Exists(path))
        {
            throw new IOException($"The key file '{path}' is a folder. Name a file inside it.");
        }

        using var file = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite | FileShare.Delete);
        var bytes = new byte[Math.Min(file.CanSeek ? file.Length : MaxSize, MaxSize) + 1];
        int length = file.ReadAtLeast(bytes, bytes.Length, throwOnEndOfStream: false);
        if (length > MaxSize)
        {
            throw new FormatException("It is larger than 1 MiB, and a key takes about 240 bytes.");
        }

        // PEM is ASCII, so dropping the zeros reads UTF-16 and UTF-32 in either byte order, marked or not.
        return Encoding.Latin1.GetString(bytes, 0, length).Replace("\0", "", StringComparison.Ordinal);
    }

    /// <summary>Writes a draft and then gives it the name, unless somebody else's file has taken that meanwhile.</summary>
    public static void CreateUnlessPresent(string path, string pem)
    {
        string draft = $"{path}.{Path.GetRandomFileName()}.tmp";
        try
        {
            Directory.CreateDirectory(Path.GetDirectoryName(path) ?? path);
            using (FileStream file = CreateForOwner(draft))
            {
                file.Write(Encoding.ASCII.GetBytes(pem));
                file.Flush(flushToDisk: true);
            }

            // On Unix, File.Move looks and then renames, so two racers can both win; link(2) is atomic.
            // The move is left for Windows, where it is atomic too, and for file systems without hard links.
            if (OperatingSystem.IsWindows() || Link(draft, path) != 0)
            {
                File.Move(draft, path, overwrite: false);
            }
        }
        catch (IOException) when (File.Exists(path))
        {
            // The race is lost, and the winner's key is the one to read.
        }
        finally
        {
            if (File.Exists(draft))
            {
                File.Delete(draft);
            }
        }
    }

    private static FileStream CreateForOwner(string path)
    {
        if (!OperatingSystem.IsWindows())
        {
            return new FileStream(path, new FileStreamOptions { Mode = FileMode.CreateNew, Access = FileAccess.Write, UnixCreateMode = OwnerOnly });
        }

        using WindowsIdentity owner = WindowsIdentity.GetCurrent();
        var security = new FileSecurity();
        security.SetAccessRuleProtection(isProtected: true, preserveInheritance: false);
        security.AddAccessRule(new FileSystemAccessRule(owner.User!, FileSystemRights.FullControl, AccessControlType.Allow));
        return new FileInfo(path).Create(FileMode.CreateNew, FileSystemRights.FullControl, FileShare.None, 4096, FileOptions.None, security);
    }

    [LibraryImport("libc", EntryPoint = "link", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int Link(string existingPath, string newPath);
}
