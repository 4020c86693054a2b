using System.Runtime.InteropServices;
using System.Runtime.Versioning;
using System.Security.AccessControl;
using System.Security.Principal;
using System.Text;

namespace Wire.Security;

/// <summary>Reads and creates the file that holds a node's key.</summary>
internal static partial class KeyFile
{
    public const int MaxSize = 1024 * 1024;

    private const string Remedy = "Put a key there, or name a folder that can be written.";
    private const UnixFileMode OwnerOnly = UnixFileMode.UserRead | UnixFileMode.UserWrite;

    /// <summary>The full path, where a leading <c>~</c> stands for the user's home folder.</summary>
    public static string Locate(string path)
    {
        // A key that already lies in a folder named "~" stays in use, or its node would get a new id.
        bool startsAtHome = path is "~" or ['~', '/', ..] || (OperatingSystem.IsWindows() && path is ['~', '\\', ..]);
        if (startsAtHome && !File.Exists(path))
        {
            string home = Environment.GetFolderPath(
                Environment.SpecialFolder.UserProfile, Environment.SpecialFolderOption.DoNotVerify);
            path = home.Length > 0
                ? home + path[1..]
                : throw new IOException($"The key file '{path}' is in the home folder, but this user has none.");
        }

        path = Path.GetFullPath(path);
        return Directory.Exists(path) || Path.EndsInDirectorySeparator(path)
            ? throw new IOException($"The key file '{path}' is a folder. Name a file inside it.")
            : path;
    }

    /// <summary>The file's text, of which only the ASCII is faithful.</summary>
    public static string Read(string path)
    {
        using FileStream file = Open(path);
        var bytes = new byte[Math.Min(file.CanSeek ? file.Length : MaxSize, MaxSize) + 1];
        int length = file.ReadAtLeast(bytes, bytes.Length, throwOnEndOfStream: false);
        if (length > MaxSize)
        {
            throw new FormatException("It is larger than 1 MiB, and a key takes about 240 bytes.");
        }

        // PEM is ASCII, so dropping the zeros reads UTF-16 and UTF-32 in either byte order, marked or not.
        return Encoding.Latin1.GetString(bytes, 0, length).Replace("\0", "", StringComparison.Ordinal);
    }

    /// <summary>
    /// Writes a temporary file and then gives it the final name, unless another file has taken that meanwhile.
    /// </summary>
    public static void CreateUnlessPresent(string path, string pem)
    {
        string draft = $"{path}.{Path.GetRandomFileName()}.tmp";
        try
        {
            CreateFolderForOwner(new FileInfo(path).Directory);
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
        catch (IOException error)
        {
            // The temporary file's name would only puzzle the reader.
            string cause = error.Message.Replace(draft, path, StringComparison.Ordinal).TrimEnd('.');
            throw new IOException($"The key file '{path}' is missing, and cannot be made ({cause}). {Remedy}", error);
        }
        catch (UnauthorizedAccessException error)
        {
            throw new UnauthorizedAccessException(
                $"The key file '{path}' is missing or hidden from this user, and cannot be made, " +
                $"because this user may not write there. {Remedy}",
                error);
        }
        finally
        {
            if (File.Exists(draft))
            {
                File.Delete(draft);
            }
        }
    }

    private static FileStream Open(string path)
    {
        try
        {
            return new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite | FileShare.Delete);
        }
        catch (FileNotFoundException error) when (new FileInfo(path).LinkTarget is { } target)
        {
            throw new FileNotFoundException(
                $"The key file '{path}' is a link to '{target}', which is missing. Put a key there.", path, error);
        }
    }

    // One level at a time, because Directory.CreateDirectory gives its mode to the last folder alone.
    private static void CreateFolderForOwner(DirectoryInfo? folder)
    {
        if (folder is not { Exists: false })
        {
            return;
        }

        CreateFolderForOwner(folder.Parent);
        if (!OperatingSystem.IsWindows())
        {
            Directory.CreateDirectory(folder.FullName, OwnerOnly | UnixFileMode.UserExecute);
            return;
        }

        folder.Create(ForOwner<DirectorySecurity>(InheritanceFlags.ContainerInherit | InheritanceFlags.ObjectInherit));
    }

    private static FileStream CreateForOwner(string path)
    {
        if (!OperatingSystem.IsWindows())
        {
            return new FileStream(
                path,
                new FileStreamOptions
                {
                    Mode = FileMode.CreateNew,
                    Access = FileAccess.Write,
                    UnixCreateMode = OwnerOnly,
                });
        }

        FileSecurity security = ForOwner<FileSecurity>(InheritanceFlags.None);
        return new FileInfo(path).Create(
            FileMode.CreateNew, FileSystemRights.FullControl, FileShare.None, 4096, FileOptions.None, security);
    }

    [SupportedOSPlatform("windows")]
    private static T ForOwner<T>(InheritanceFlags inheritance)
        where T : FileSystemSecurity, new()
    {
        using WindowsIdentity owner = WindowsIdentity.GetCurrent();
        var security = new T();
        security.SetAccessRuleProtection(isProtected: true, preserveInheritance: false);
        security.AddAccessRule(new FileSystemAccessRule(
            owner.User!, FileSystemRights.FullControl, inheritance, PropagationFlags.None, AccessControlType.Allow));
        return security;
    }

    [LibraryImport("libc", EntryPoint = "link", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int Link(string existingPath, string newPath);
}
