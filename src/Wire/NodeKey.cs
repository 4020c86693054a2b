using Wire.Security;

namespace Wire;

/// <summary>
/// A node's private P-256 key, from which its id follows. Immutable, and safe to share between threads.
/// </summary>
public sealed class NodeKey
{
    internal NodeKey(P256Key key)
    {
        Pair = key;
        Id = NodeId.FromPublicKey(key.PublicKey);
    }

    /// <summary>The first 160 bits of the SHA-256 of the uncompressed public key.</summary>
    public NodeId Id { get; }

    internal P256Key Pair { get; }

    /// <summary>Makes a new random key.</summary>
    public static NodeKey Generate() => new(P256Key.Generate());

    /// <summary>
    /// Reads the key in a PEM file. Where there is no such file, it first creates one, and any missing folders, for
    /// the owner alone. The file appears whole or not at all, callers that race get the same key, and an existing file
    /// is never changed.
    /// </summary>
    /// <param name="path">The file. A leading <c>~/</c> stands for the user's home folder.</param>
    /// <exception cref="ArgumentException"><paramref name="path"/> is null or blank.</exception>
    /// <exception cref="InvalidDataException">
    /// The file holds no usable key; the message names the file and the cause.
    /// </exception>
    /// <exception cref="IOException">The file cannot be read or created.</exception>
    /// <exception cref="UnauthorizedAccessException">This user may not read or create the file.</exception>
    public static NodeKey LoadOrCreate(string path)
    {
        ArgumentException.ThrowIfNullOrWhiteSpace(path);
        path = KeyFile.Locate(path);
        if (!Path.Exists(path))
        {
            using P256Key key = P256Key.Generate();
            KeyFile.CreateUnlessPresent(path, key.ExportPem());
        }

        try
        {
            return new NodeKey(KeyPem.Read(KeyFile.Read(path)));
        }
        catch (FormatException error)
        {
            throw new InvalidDataException(
                $"The key file '{path}' cannot be used, and was left as it is. {error.Message}", error);
        }
    }

    /// <summary>
    /// Reads one unencrypted P-256 private key in PKCS#8 or SEC 1 form. Other text and other PEM blocks are ignored.
    /// </summary>
    /// <exception cref="ArgumentNullException"><paramref name="pem"/> is null.</exception>
    /// <exception cref="FormatException">The text holds no usable key; the message names the cause.</exception>
    public static NodeKey FromPem(string pem)
    {
        ArgumentNullException.ThrowIfNull(pem);
        return new NodeKey(KeyPem.Read(pem));
    }

    /// <summary>The private key as unencrypted PKCS#8. Whoever has this text can act as the node.</summary>
    public string ExportPem() => Pair.ExportPem();

    /// <summary>Names the key by its id, and shows nothing secret.</summary>
    public override string ToString() => $"NodeKey {Id}";
}
