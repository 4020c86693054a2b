using Microsoft.Extensions.Configuration;

namespace Wire.Hosting;

/// <summary>A setting that names a file.</summary>
internal sealed class ConfiguredFile
{
    private readonly string _setting;
    private readonly string _text;
    private readonly string _contentRoot;

    /// <param name="entry">The setting, which has a value.</param>
    /// <param name="contentRoot">Where a relative path starts.</param>
    /// <param name="content">What the file holds, such as "key".</param>
    public ConfiguredFile(IConfigurationSection entry, string contentRoot, string content)
    {
        _setting = entry.Path;
        _text = entry.Value!;
        _contentRoot = contentRoot;
        if (SettingText.Unquote(_text).Length == 0 || _text.Contains("-----BEGIN", StringComparison.Ordinal))
        {
            throw new InvalidOperationException($"{_setting} must be the path of a {content} file.");
        }
    }

    /// <summary>
    /// Calls <paramref name="load"/> with the file's path, and puts the setting's name on any failure.
    /// </summary>
    public T Load<T>(Func<string, T> load)
    {
        try
        {
            return load(Locate());
        }
        catch (Exception error)
            when (error is IOException or InvalidDataException or UnauthorizedAccessException or ArgumentException)
        {
            throw SettingText.LooksSecret(_text) && !File.Exists(Path.Combine(_contentRoot, _text))
                ? new InvalidOperationException(
                    $"{_setting} names no file. Its value is not shown, because it looks like a secret. " +
                    $"A secret itself belongs in {nameof(WireOptions.NetworkSecret)}.")
                : Unusable(error);
        }
    }

    public InvalidOperationException Unusable(Exception cause) =>
        new($"{_setting} cannot be used. {cause.Message}", cause);

    private string Locate()
    {
        // A file whose name really has the quotes or the tilde stays in use, or its node would get a new id.
        string literal = Path.Combine(_contentRoot, _text);
        if (File.Exists(literal))
        {
            return literal;
        }

        string path = SettingText.Unquote(_text);
        if (path.Split('/', Path.DirectorySeparatorChar)[0] != "~")
        {
            return Path.Combine(_contentRoot, path);
        }

        string home = Environment.GetFolderPath(
            Environment.SpecialFolder.UserProfile, Environment.SpecialFolderOption.DoNotVerify);
        return home.Length > 0 ? home + path[1..] : throw new IOException("This user has no home folder.");
    }
}
