using System.Text;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Options;

namespace Wire.Hosting.Tests;

public sealed class SeedListTests : HostTest
{
    [Theory]
    [InlineData("Seeds=a:1,[::1]:2")]
    [InlineData("seeds= a:1 ,\n[::1]:2, ")]
    [InlineData("Seeds=\"a:1, [::1]:2\"")]
    [InlineData("Seeds='a:1','[::1]:2'")]
    [InlineData("Seeds:0=a:1", "Seeds:1=[::1]:2")]
    [InlineData("Seeds:10=[::1]:2", "Seeds:3=", "Seeds:2=a:1")]
    [InlineData("Seeds=", "Seeds:0=a:1,[::1]:2")]
    public void Seeds_are_a_list_or_a_string_with_commas(params string[] settings) =>
        Bind(settings).Seeds.Should().Equal("a:1", "[::1]:2");

    [Theory]
    [InlineData("""["a:1", "b:2"]""", "a:1", "b:2")]
    [InlineData("[]")]
    [InlineData("null")]
    [InlineData("\"\"")]
    public void Seeds_are_read_from_JSON(string json, params string[] expected)
    {
        using var file = new MemoryStream(Encoding.UTF8.GetBytes($$"""{ "Seeds": {{json}} }"""));
        using ServiceProvider services =
            new ServiceCollection().AddWireNode(new ConfigurationBuilder().AddJsonStream(file).Build()).BuildServiceProvider();

        services.GetRequiredService<IOptions<WireOptions>>().Value.Seeds.Should().Equal(expected);
    }

    [Fact]
    public async Task String_replaces_a_list_and_the_log_says_so()
    {
        await using var seed = WireNode.Start();
        using IHost host = Build([$"Seeds={seed.Ticket}", "Seeds:0=not a seed"]);

        await host.StartAsync();

        (await NodeOf(host).JoinAsync().WaitAsync(Deadline)).Should().ContainSingle().Which.Id.Should().Be(seed.Id);
        Log.Should().ContainSingle(line => line.Id == 38).Which.Text.Should().Contain("Wire:Seeds");
    }

    [Theory]
    [InlineData("Seed=a:1", "Wire:Seed is not a setting*Seeds*")]
    [InlineData("Seeds:0:Host=a", "Wire:Seeds:0 must be a single value*")]
    [InlineData("Seeds=nowhere", "*Seeds*'nowhere'*port*")]
    public void Bad_seed_stops_the_start(string setting, string message)
    {
        using IHost host = Build([setting]);

        host.Invoking(_ => host.Start()).Should().Throw<Exception>().WithMessage(message);
    }

    [Fact]
    public void Secret_among_the_seeds_is_not_printed() =>
        RefusalOf($"Seeds={Secret}").ToString().Should().Contain("Seeds").And.NotContain(Secret[^12..]);

    [Theory]
    [InlineData("Wier:Seeds:0")]
    [InlineData("WIRE_SEEDS_12")]
    [InlineData("WIRE_SEEDS")]
    public void Seeds_under_a_misspelt_key_are_warned_of(string key)
    {
        using IHost host = BuildFromKeys([$"{key}=a:1"]);

        host.Start();

        Log.Should().ContainSingle(line => line.Id == 33).Which.Text.Should().ContainAll(key, "Wire:Seeds");
    }

    [Fact]
    public async Task List_that_is_spelt_right_is_not_warned_of()
    {
        await using var seed = WireNode.Start();
        using IHost host = Build([$"Seeds:0={seed.Address}"]);

        await host.StartAsync();

        Log.Should().NotContain(line => line.Id == 33 || line.Id == 38);
    }
}
