using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;

namespace Wire.Hosting.Tests;

public sealed class StartLogTests : HostTest
{
    [Theory]
    [InlineData(true, 30, "has a network secret")]
    [InlineData(false, 31, "has no network secret")]
    public void Node_says_where_it_listens_its_id_and_whether_it_has_a_secret(bool hasSecret, int id, string words)
    {
        using IHost host = Build([hasSecret ? $"NetworkSecret={Secret}" : "Listen=127.0.0.1:0"]);

        host.Start();

        NodeAddress address = NodeOf(host).Address;
        string text = $"Node {address.Id} listens on {address.EndPoint}, and {words}. Its address is {address}.";
        Log.Where(line => line.Level >= LogLevel.Information).Should().Equal((id, LogLevel.Information, text));
    }

    [Fact]
    public void Missing_section_gives_a_warning()
    {
        using IHost host = BuildFromKeys([$"Transport:NetworkSecret={Secret}"]);

        host.Start();

        Log.Should().ContainSingle(line => line.Level == LogLevel.Warning).Which.Text.Should().Contain("'Wire' is missing");
    }

    [Theory]
    [InlineData("Wier:NetworkSecret")]
    [InlineData("Wir:NetworkSecret")]
    [InlineData("Wires:networksecret")]
    [InlineData("Wore:NetworkSecret")]
    [InlineData("WIRE_NETWORKSECRET")]
    [InlineData("Wire.NetworkSecret")]
    public void Misspelt_section_beside_the_right_one_gives_a_warning(string key)
    {
        using IHost host = BuildFromKeys(["Wire:Linger=1s", $"{key}={Secret}"]);

        host.Start();

        Log.Where(line => line.Level == LogLevel.Warning).Select(line => line.Text).Should().Equal(
            $"The node ignores the configuration key '{key}'. Did you mean 'Wire:NetworkSecret'?");
    }

    [Fact]
    public void Settings_of_others_give_no_warning()
    {
        using IHost host = BuildFromKeys(["Wire:Linger=1s", "Wire2:Linger=2s", "Web:Listen=80", "Wifi:Id=7", "Id=7"]);

        host.Start();

        Log.Should().Contain(line => line.Id == 31).And.NotContain(line => line.Level == LogLevel.Warning);
    }
}
