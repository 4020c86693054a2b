using System.Text;
using Microsoft.Extensions.Hosting;

namespace Wire.Hosting.Tests;

public sealed class SettingFileTests : HostTest
{
    private string SecretPath => Path.Combine(Root, "secret");

    [Fact]
    public async Task Secret_from_a_file_lets_its_holders_in()
    {
        await File.WriteAllTextAsync(SecretPath, $"{Secret}\n");
        await using var peer = WireNode.Start(new WireOptions { NetworkSecret = Secret });
        using IHost host = Build(["NetworkSecretFile=secret"]);
        await host.StartAsync();

        WireNodeHandle handle = await peer.ConnectAsync(NodeOf(host).Address.ToString());

        handle.Liveness.Should().Be(Liveness.Alive);
    }

    [Fact]
    public void Secret_file_is_read_however_an_editor_saves_it()
    {
        Encoding[] encodings =
            [Encoding.Latin1, Encoding.UTF8, Encoding.BigEndianUnicode, Encoding.UTF32, new UnicodeEncoding(false, false)];
        string[] texts =
        [
            Secret, $" {Secret} \r\n\r\n", $"\"{Secret}\"\r\n",
            $"{Secret[..20]}\n{Secret[20..]}", $"# Für alle\n{Secret}",
        ];
        foreach (var (encoding, text) in encodings.SelectMany(encoding => texts.Select(text => (encoding, text))))
        {
            File.WriteAllText(SecretPath, text, encoding);
            Bind("NetworkSecretFile=secret").NetworkSecret.Should().Be(Secret);
        }
    }

    [Theory]
    [InlineData(null, 0, "*secret' is missing*")]
    [InlineData("\n", 1, "*secret' is empty*")]
    [InlineData("horse battery", 1, "*openssl rand*")]
    [InlineData("horse", 20_000, "*too large*")]
    public void Unusable_secret_file_stops_the_start_without_showing_its_text(string? text, int repeats, string cause)
    {
        if (text is not null)
        {
            File.WriteAllText(SecretPath, string.Concat(Enumerable.Repeat(text, repeats)));
        }

        InvalidOperationException refusal = RefusalOf("NetworkSecretFile=secret");

        refusal.Message.Should().StartWith("Wire:NetworkSecretFile cannot be used").And.Match(cause);
        refusal.ToString().Should().NotContain("horse");
    }

    [Theory]
    [InlineData("", "Wire:NetworkSecretFile must be the path*")]
    [InlineData(".", "Wire:NetworkSecretFile*is a folder*")]
    public void Secret_file_must_be_a_file(string path, string message) =>
        RefusalOf($"NetworkSecretFile={path}").Message.Should().Match(message);

    [Fact]
    public void Secret_comes_in_one_form_and_the_other_may_be_blank()
    {
        File.WriteAllText(SecretPath, Secret);

        RefusalOf("NetworkSecretFile=secret", $"NetworkSecret={Secret}").Message.Should().Contain("both set");
        Bind("NetworkSecretFile=secret", "NetworkSecret=").NetworkSecret.Should().Be(Secret);
        Bind("NetworkSecretFile=", $"NetworkSecret={Secret}").NetworkSecret.Should().Be(Secret);
    }

    [Theory]
    [InlineData("~/{0}")]
    [InlineData("\"~/{0}\"")]
    [InlineData(" '~/{0}'\r")]
    public void Paths_may_start_at_the_home_folder_and_have_quotes(string format)
    {
        string home = Environment.GetFolderPath(Environment.SpecialFolder.UserProfile);
        string keyPath = Path.Combine(Root, "node.pem");
        string Written(string path) => format.Replace("{0}", Path.GetRelativePath(home, path), StringComparison.Ordinal);
        File.WriteAllText(SecretPath, Secret);

        WireOptions options = Bind($"KeyFile={Written(keyPath)}", $"NetworkSecretFile={Written(SecretPath)}");

        options.NetworkSecret.Should().Be(Secret);
        options.Key.Id.Should().Be(NodeKey.FromPem(File.ReadAllText(keyPath)).Id);
        Directory.GetFileSystemEntries(Root).Should().BeEquivalentTo(keyPath, SecretPath);
    }

    [Theory]
    [InlineData("~/node.pem")]
    [InlineData("'node.pem'")]
    [InlineData(" node.pem")]
    public void Key_that_already_lies_under_the_literal_name_stays_in_use(string name)
    {
        NodeKey key = NodeKey.LoadOrCreate(Path.Combine(Root, name));

        Bind($"KeyFile={name}").Key.Id.Should().Be(key.Id);
    }
}
