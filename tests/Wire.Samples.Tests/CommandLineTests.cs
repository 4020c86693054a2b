namespace Wire.Samples.Tests;

public class CommandLineTests
{
    [Fact]
    public async Task Tour_shows_all_four_states_a_service_and_a_stream()
    {
        var (code, output, errors) = await SampleProcess.RunAsync("Tour");

        (code, errors).Should().Be((0, ""));
        output.Should().ContainAll(Enum.GetNames<WireState>().Select(state => $"-> {state}{Environment.NewLine}"));
        output.Should().Contain("bob replied \"Hello, alice\"").And.Contain($"alice read {1_000_000:N0} bytes back");
    }

    [Theory]
    [InlineData("FileSend", "--help", 0, "send ADDRESS FILE")]
    [InlineData("FileSend", "", 2, "send or receive")]
    [InlineData("FileSend", "send only-one", 2, "an address and a file")]
    [InlineData("FileSend", "receive --into", 2, "--into needs a value")]
    [InlineData("FileSend", "receive --listen nowhere", 2, "'nowhere'")]
    [InlineData("FileSend", "send 127.0.0.1:1 no-such-file", 1, "no-such-file")]
    [InlineData("FileSend", "receive --listen 127.0.0.1:0 --seed nowhere", 2, "'nowhere'")]
    [InlineData("FileSend", "send --sede 127.0.0.1:1 file", 2, "no option '--sede'")]
    [InlineData("Relay", "--help", 0, "--secret-file FILE")]
    [InlineData("Overlay", "--help", 0, "--join ADDRESS")]
    [InlineData("Overlay", "--join", 2, "--join ADDRESS")]
    [InlineData("Overlay", "--join nowhere", 2, "'nowhere'")]
    public async Task Help_and_mistakes_get_words_and_no_stack_trace(string sample, string arguments, int expectedCode, string words)
    {
        var (code, output, errors) = await SampleProcess.RunAsync(sample, arguments.Split(' ', StringSplitOptions.RemoveEmptyEntries));

        code.Should().Be(expectedCode);
        (code == 0 ? output : errors).Should().Contain(words).And.NotContain("Exception");
    }

    [Fact]
    public async Task Value_put_at_one_prompt_is_read_at_another_after_the_first_has_quit()
    {
        using var first = new SampleProcess("Overlay", "--listen", "127.0.0.1:0");
        using var second = new SampleProcess("Overlay", "--join", $"{await first.ReadAddressAsync()}");
        await second.ReadAddressAsync();

        await first.TypeAsync("put colour deep blue\nquit");
        (await first.ExitAsync()).Output.Should().Contain("> stored");
        await second.TypeAsync("get colour\nget shape\nquit");

        var (code, output, _) = await second.ExitAsync();
        code.Should().Be(0);
        output.Should().Contain("> deep blue").And.Contain("> not found");
    }
}
