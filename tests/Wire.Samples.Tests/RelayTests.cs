using System.Security.Cryptography;

namespace Wire.Samples.Tests;

public sealed class RelayTests : IDisposable
{
    private const string Loopback = "127.0.0.1:0";

    private static readonly string AnyFile = typeof(WireNode).Assembly.Location;

    private readonly string _root = Directory.CreateTempSubdirectory("wire-").FullName;
    private readonly string _secret = Convert.ToBase64String(RandomNumberGenerator.GetBytes(32));

    private string KeyFile => Path.Combine(_root, "relay.pem");

    public void Dispose() => Directory.Delete(_root, recursive: true);

    [Fact]
    public async Task Ticket_delivers_a_file_when_the_relay_has_a_secret()
    {
        string secretFile = Write("secret", $"{_secret}\n");
        using var relay = StartRelay("--secret-file", secretFile);
        var seed = await relay.ReadAddressAsync();
        using var receiver = new SampleProcess(
            "FileSend", "receive", "--listen", Loopback, "--seed", $"{seed}", "--secret-file", secretFile, "--into", _root);
        string ticket = await receiver.ReadLastWordAsync("Ticket");

        using var sender = new SampleProcess("FileSend", SecretVariable(), "send", ticket, AnyFile, "--listen", Loopback);

        foreach (var (code, output, errors) in new[] { await sender.ExitAsync(), await receiver.ExitAsync() })
        {
            code.Should().Be(0, errors);
            output.Should().ContainAny("Relayed via", "Direct to");
        }

        Assert.Equal(await File.ReadAllBytesAsync(AnyFile), await File.ReadAllBytesAsync(Path.Combine(_root, Path.GetFileName(AnyFile))));
    }

    [Fact]
    public async Task Sender_shows_the_relay_and_then_the_direct_path()
    {
        using var relay = StartRelay("--report-seconds", "1");
        var seed = await relay.ReadAddressAsync();
        await using var receiver = await JoinHiddenAsync(seed);
        using var listener = receiver.Listen("filesend");

        using var sender = new SampleProcess("FileSend", "send", "--listen", Loopback, receiver.Ticket, AnyFile);

        (await sender.ReadLineAsync()).Should().Be($"Relayed via {seed}");
        (await sender.ReadLineAsync()).Should().Be($"Direct to {receiver.Address.EndPoint}");
        while ((await relay.ReadLogAsync("Forwarded")).Contains("Forwarded 0 packets", StringComparison.Ordinal))
        {
            // That report was from before the transfer.
        }
    }

    [Fact]
    public async Task Relay_forwards_only_for_the_ids_in_its_allow_file()
    {
        NodeKey first = NodeKey.Generate(), second = NodeKey.Generate();
        string allowed = Write("allowed", $"# Ours\n{first.Id}\n\n  {second.Id}  # the laptop\n");
        using var relay = StartRelay("--allow-file", allowed, "--report-seconds=1");
        var seed = await relay.ReadAddressAsync();
        await using var target = await JoinHiddenAsync(seed, first);
        await using var friend = await JoinHiddenAsync(seed, second);
        await using var stranger = await JoinHiddenAsync(seed);

        var refused = stranger.ConnectAsync(target.Id);
        await friend.ConnectAsync(target.Id).WaitAsync(SampleProcess.Patience);
        while ((await relay.ReadLogAsync("not allowed")).Contains(" 0 not allowed", StringComparison.Ordinal))
        {
            // The stranger had not asked yet.
        }

        await stranger.DisposeAsync();
        await Assert.ThrowsAsync<WireException>(() => refused);
    }

    [Fact]
    public async Task Relay_leaves_in_order_on_SIGTERM_and_returns_with_the_same_id()
    {
        if (OperatingSystem.IsWindows())
        {
            return;
        }

        using var relay = new SampleProcess("Relay", SecretVariable(), "--listen", Loopback, "--key-file", KeyFile);
        var seed = await relay.ReadAddressAsync();
        await using var client = WireNode.Start(new WireOptions { NetworkSecret = _secret });
        var left = new TaskCompletionSource();
        client.LivenessChanged += (_, _) => _ = client.LastPeerError?.Error == WireError.PeerLeft && left.TrySetResult();
        await client.GetHandle(seed).PingAsync().WaitAsync(SampleProcess.Patience);

        await relay.TerminateAsync();

        var (code, output, errors) = await relay.ExitAsync();
        (code, output).Should().Be((0, ""));
        errors.Should().Contain("has a network secret").And.Contain("Forwarded 0 packets").And.NotContain(_secret);
        await left.Task.WaitAsync(SampleProcess.Patience);
        using var again = StartRelay("--advertise", "localhost:9123");
        (await again.ReadLineAsync()).Should().Be($"Seed {seed.Id}@localhost:9123");
    }

    [Theory]
    [InlineData("--secert-file x", "no option '--secert-file'")]
    [InlineData("--secret-file --rate 1MB", "--secret-file needs a value")]
    [InlineData("--secret-file no-such-file", "--secret-file: ")]
    [InlineData("--allow-file no-such-file", "--allow-file: ")]
    [InlineData("--rate fast", "--rate: Wire:RelayBytesPerSecond is 'fast'")]
    [InlineData("--peer-rate 0", "--peer-rate: ")]
    [InlineData("--report-seconds 0", "--report-seconds: ")]
    public async Task Mistake_is_named_by_its_flag(string arguments, string words)
    {
        using var relay = StartRelay(arguments.Split(' '));

        var (code, output, errors) = await relay.ExitAsync();

        (code, output).Should().Be((2, ""));
        errors.Should().Contain(words).And.NotContain("Exception");
    }

    [Fact]
    public async Task Relay_on_a_port_that_is_taken_says_so()
    {
        await using var other = WireNode.Start();

        var (code, _, errors) = await SampleProcess.RunAsync("Relay", "--listen", $"{other.Address.EndPoint}", "--key-file", KeyFile);

        code.Should().Be(1);
        errors.Should().Contain($"{other.Address.EndPoint}").And.NotContain("Exception");
    }

    /// <summary>Its ticket holds no address of its own, so a caller has to begin at the relay.</summary>
    private static async Task<WireNode> JoinHiddenAsync(NodeAddress seed, NodeKey key = null)
    {
        var node = WireNode.Start(new WireOptions { Seeds = [$"{seed}"], ShareLocalAddresses = false, Key = key });
        await node.JoinAsync().WaitAsync(SampleProcess.Patience);
        return node;
    }

    private Dictionary<string, string> SecretVariable() => new() { ["Wire__NetworkSecret"] = _secret };

    private SampleProcess StartRelay(params string[] arguments) =>
        new("Relay", ["--listen", Loopback, "--key-file", KeyFile, .. arguments]);

    private string Write(string name, string text)
    {
        string path = Path.Combine(_root, name);
        File.WriteAllText(path, text);
        return path;
    }
}
