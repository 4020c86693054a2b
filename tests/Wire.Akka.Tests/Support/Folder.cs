namespace Wire.Akka.Tests.Support;

internal sealed class Folder : IDisposable
{
    private readonly DirectoryInfo _directory = Directory.CreateTempSubdirectory("wire-akka-");

    /// <summary>A file's path, with slashes that need no escape in HOCON.</summary>
    public string this[string name] => Path.Combine(_directory.FullName, name).Replace('\\', '/');

    public void Dispose() => _directory.Delete(recursive: true);
}
