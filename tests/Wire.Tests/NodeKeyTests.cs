using System.Security.Cryptography;
using System.Text;

namespace Wire.Tests;

public sealed class NodeKeyTests : IDisposable
{
    // One throwaway key in three of the forms that OpenSSL 3.0 writes, and its id as sha256sum gives it.
    private const string Id = "b6743267eb7d8440a552b483184b7658fb7496a3";

    private const string Pkcs8 = """
        -----BEGIN PRIVATE KEY-----
        MIGHAgEAMBMGByqGSM49AgEGCCqGSM49AwEHBG0wawIBAQQgjXrU2j+1atJ5GmHG
        L0U+YDG3K7ujDED75OVF7zGmZ56hRANCAASnPRYge1k6558US9KaHVcQ80AaBLWJ
        H0X4fkZ6m4KPB9620x4gUh2fnLq5r8g/zalKd7E+5BZniRn5RwEoLG2A
        -----END PRIVATE KEY-----
        """;

    private const string Sec1 = """
        -----BEGIN EC PARAMETERS-----
        BggqhkjOPQMBBw==
        -----END EC PARAMETERS-----
        -----BEGIN EC PRIVATE KEY-----
        MHcCAQEEII161No/tWrSeRphxi9FPmAxtyu7owxA++TlRe8xpmeeoAoGCCqGSM49
        AwEHoUQDQgAEpz0WIHtZOuefFEvSmh1XEPNAGgS1iR9F+H5GepuCjwfettMeIFId
        n5y6ua/IP82pSnexPuQWZ4kZ+UcBKCxtgA==
        -----END EC PRIVATE KEY-----
        """;

    private const string Compressed = """
        -----BEGIN EC PRIVATE KEY-----
        MFcCAQEEII161No/tWrSeRphxi9FPmAxtyu7owxA++TlRe8xpmeeoAoGCCqGSM49
        AwEHoSQDIgACpz0WIHtZOuefFEvSmh1XEPNAGgS1iR9F+H5GepuCjwc=
        -----END EC PRIVATE KEY-----
        """;

    private readonly string _folder = Directory.CreateTempSubdirectory("wire-key-").FullName;

    private string KeyPath => Path.Combine(_folder, "node.pem");

    public void Dispose() => Directory.Delete(_folder, recursive: true);

    [Theory]
    [InlineData(Pkcs8)]
    [InlineData(Sec1)]
    [InlineData(Compressed)]
    public void Key_from_openssl_keeps_its_id_however_an_editor_saves_it(string pem)
    {
        Encoding[] encodings =
        [
            Encoding.ASCII,
            Encoding.UTF8,
            Encoding.Unicode,
            Encoding.BigEndianUnicode,
            Encoding.UTF32,
            new UnicodeEncoding(false, false),
        ];
        string[] texts =
        [
            pem,
            pem.ReplaceLineEndings("\r\n"),
            pem.ReplaceLineEndings(" \n\t"),
            $"Schlüssel für 節点\n{pem}\nKeep it safe.\n",
        ];
        foreach (var (encoding, text) in encodings.SelectMany(encoding => texts.Select(text => (encoding, text))))
        {
            File.WriteAllText(KeyPath, text, encoding);
            NodeKey.LoadOrCreate(KeyPath).Id.ToString().Should().Be(Id);
        }
    }

    [Fact]
    public void Exported_key_is_read_back_here_and_by_the_base_class_library()
    {
        var key = NodeKey.Generate();
        using var other = ECDiffieHellman.Create();
        other.ImportFromPem(key.ExportPem());

        NodeKey.FromPem(key.ExportPem()).Id.Should().Be(key.Id);
        NodeId.FromPublicKey(other.ExportSubjectPublicKeyInfo().AsSpan(^65)).Should().Be(key.Id);
    }

    [Fact]
    public void Key_prints_only_its_id() => NodeKey.FromPem(Pkcs8).ToString().Should().Be($"NodeKey {Id}");

    [Fact]
    public void New_file_is_for_its_owner_alone_and_gives_the_same_key_again()
    {
        string path = Path.Combine(_folder, "new", "node.pem");

        NodeKey.LoadOrCreate(path).Id.Should().Be(NodeKey.LoadOrCreate(path).Id);

        if (!OperatingSystem.IsWindows())
        {
            File.GetUnixFileMode(path).Should().Be(UnixFileMode.UserRead | UnixFileMode.UserWrite);
        }
    }

    [Fact]
    public void New_folders_are_for_their_owner_alone_and_old_ones_stay_as_they_are()
    {
        const UnixFileMode Owner = UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute;
        if (!OperatingSystem.IsWindows())
        {
            File.SetUnixFileMode(_folder, Owner | UnixFileMode.GroupExecute);

            NodeKey.LoadOrCreate(Path.Combine(_folder, "outer", "inner", "node.pem"));

            File.GetUnixFileMode(Path.Combine(_folder, "outer", "inner")).Should().Be(Owner);
            File.GetUnixFileMode(Path.Combine(_folder, "outer")).Should().Be(Owner);
            File.GetUnixFileMode(_folder).Should().Be(Owner | UnixFileMode.GroupExecute);
        }
    }

    [Fact]
    public void Tilde_stands_for_the_home_folder()
    {
        string home = Environment.GetFolderPath(Environment.SpecialFolder.UserProfile);
        File.WriteAllText(KeyPath, Pkcs8);

        NodeKey.LoadOrCreate($"~/{Path.GetRelativePath(home, KeyPath)}").Id.ToString().Should().Be(Id);
    }

    [Fact]
    public void Key_that_already_lies_in_a_folder_named_tilde_stays_in_use()
    {
        DirectoryInfo tilde = Directory.CreateDirectory("~");
        string path = $"~/{Path.GetRandomFileName()}";
        File.WriteAllText(path, Pkcs8);
        try
        {
            NodeKey.LoadOrCreate(path).Id.ToString().Should().Be(Id);
        }
        finally
        {
            File.Delete(path);
            tilde.Delete();
        }
    }

    [Theory]
    [InlineData("file/node.pem", 0)]
    [InlineData("node.pem", 300)]
    public void File_that_cannot_be_made_is_called_missing(string name, int length)
    {
        File.WriteAllText(Path.Combine(_folder, "file"), "");
        string path = Path.GetFullPath(name.PadLeft(length, 'x'), _folder);

        Assert.Throws<IOException>(() => NodeKey.LoadOrCreate(path)).Message
            .Should().StartWith($"The key file '{path}' is missing, and cannot be made").And.NotContain(".tmp");
    }

    [Fact]
    public void Link_to_a_missing_file_is_named_with_its_target()
    {
        if (!OperatingSystem.IsWindows())
        {
            File.CreateSymbolicLink(KeyPath, "absent.pem");

            Assert.Throws<FileNotFoundException>(() => NodeKey.LoadOrCreate(KeyPath)).Message
                .Should().Contain("'absent.pem', which is missing");
        }
    }

    [Fact]
    public async Task Racing_callers_end_with_one_key_and_one_file()
    {
        const int Racers = 4;
        string[] paths = [.. Enumerable.Range(0, 40).Select(round => Path.Combine(_folder, $"{round}.pem"))];
        using var start = new Barrier(Racers);
        NodeId Race(string path) =>
            start.SignalAndWait(TimeSpan.FromSeconds(30)) ? NodeKey.LoadOrCreate(path).Id : throw new TimeoutException();

        NodeId[][] seen = await Task.WhenAll(Enumerable.Range(0, Racers).Select(_ =>
            Task.Factory.StartNew(() => paths.Select(Race).ToArray(), TaskCreationOptions.LongRunning)));

        seen.Should().AllSatisfy(ids => ids.Should().Equal(paths.Select(path => NodeKey.LoadOrCreate(path).Id)));
        Directory.GetFiles(_folder).Should().BeEquivalentTo(paths);
    }

    [Theory]
    [InlineData("empty")]
    [InlineData("cut short")]
    [InlineData("neither PKCS#8 nor SEC 1")]
    [InlineData("encrypted")]
    [InlineData("P-384")]
    [InlineData("RSA")]
    [InlineData("a public key")]
    [InlineData("more than one")]
    [InlineData("larger than")]
    public void Unusable_file_is_named_with_its_cause_and_left_alone(string cause)
    {
        using var key = ECDsa.Create(ECCurve.NamedCurves.nistP384);
        using var rsa = RSA.Create();
        string text = cause switch
        {
            "empty" => "",
            "cut short" => Pkcs8[..100],
            "neither PKCS#8 nor SEC 1" => PemEncoding.WriteString("PRIVATE KEY", [1, 2, 3]),
            "encrypted" => key.ExportEncryptedPkcs8PrivateKeyPem(
                "word", new PbeParameters(PbeEncryptionAlgorithm.Aes128Cbc, HashAlgorithmName.SHA256, 1)),
            "P-384" => key.ExportECPrivateKeyPem(),
            "RSA" => rsa.ExportPkcs8PrivateKeyPem(),
            "a public key" => key.ExportSubjectPublicKeyInfoPem(),
            "more than one" => $"{Pkcs8}\n{Sec1}",
            _ => new string('x', 2 << 20),
        };
        File.WriteAllText(KeyPath, text);

        Assert.Throws<InvalidDataException>(() => NodeKey.LoadOrCreate(KeyPath)).Message.Should().Contain(KeyPath).And.Contain(cause);
        File.ReadAllText(KeyPath).Should().Be(text);
    }

    [Theory]
    [InlineData("")]
    [InlineData("/new/")]
    public void Folder_is_not_taken_for_a_key_file(string rest) =>
        Assert.Throws<IOException>(() => NodeKey.LoadOrCreate(_folder + rest)).Message.Should().Contain("is a folder");

    [Theory]
    [InlineData(Pkcs8, "PRIVATE KEY")]
    [InlineData(Compressed, "EC PRIVATE KEY")]
    public void No_flipped_bit_turns_a_key_into_another(string pem, string label)
    {
        byte[] der = Convert.FromBase64String(pem[PemEncoding.Find(pem).Base64Data]);
        for (int bit = 0; bit < der.Length * 8; bit++)
        {
            byte[] damaged = [.. der];
            damaged[bit / 8] ^= (byte)(1 << (bit % 8));
            string id = Id;

            var error = Record.Exception(() => id = NodeKey.FromPem(PemEncoding.WriteString(label, damaged)).Id.ToString());

            (id, error is null or FormatException).Should().Be((Id, true), $"bit {bit} gave {error}");
        }
    }
}
