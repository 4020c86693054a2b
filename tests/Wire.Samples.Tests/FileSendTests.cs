using System.Buffers.Binary;
using System.Security.Cryptography;
using System.Text;
using System.Text.Json;

namespace Wire.Samples.Tests;

public sealed class FileSendTests : IDisposable
{
    private readonly string _root = Directory.CreateTempSubdirectory("wire-").FullName;
    private readonly SampleProcess _receiver;

    /// <summary>Plays the sender where a test needs one that misbehaves.</summary>
    private readonly WireNode _node = WireNode.Start();

    public FileSendTests() => _receiver = new SampleProcess("FileSend", "receive", "--into", Inbox);

    private string Inbox => Path.Combine(_root, "home", "inbox");

    public void Dispose()
    {
        _node.Dispose();
        _receiver.Dispose();
        Directory.Delete(_root, recursive: true);
    }

    [Theory]
    [InlineData(0)]
    [InlineData(10_000_001)]
    public async Task File_crosses_and_both_sides_print_its_hash(int length)
    {
        byte[] bytes = RandomNumberGenerator.GetBytes(length);
        string path = Path.Combine(_root, "data.bin");
        await File.WriteAllBytesAsync(path, bytes);

        var sender = await SampleProcess.RunAsync("FileSend", "send", $"{await _receiver.ReadAddressAsync()}", path);

        foreach (var (code, output, errors) in new[] { sender, await _receiver.ExitAsync() })
        {
            code.Should().Be(0, errors);
            output.Should().Contain(Convert.ToHexStringLower(SHA256.HashData(bytes)));
            errors.Should().Contain("100%");
        }

        Directory.GetFiles(Inbox).Should().Equal(Path.Combine(Inbox, "data.bin"));
        Assert.Equal(bytes, await File.ReadAllBytesAsync(Path.Combine(Inbox, "data.bin")));
    }

    public static TheoryData<string, string> HostileNames => new()
    {
        { "../../escape.txt", "escape.txt" },
        { @"C:\..\escape.txt", "escape.txt" },
        { "..", "file" },
        { ".profile", "profile" },
        { "nul.txt", "_nul.txt" },
        { "a\0\e[2J\u202e:b", "a__[2J__b" },
        { $"{new string('x', 5_000)}.txt", $"{new string('x', 76)}.txt" },
    };

    [Theory]
    [MemberData(nameof(HostileNames))]
    public async Task Offered_name_becomes_a_plain_file_in_the_folder(string offered, string saved)
    {
        await FinishAsync(await OfferAsync(offered, 1), [7]);

        (await _receiver.ExitAsync()).Code.Should().Be(0);
        Directory.GetFiles(_root, "*", SearchOption.AllDirectories).Should().Equal(Path.Combine(Inbox, saved));
    }

    [Fact]
    public async Task File_that_appears_during_the_transfer_is_not_overwritten()
    {
        var receiver = await OfferAsync("notes.txt", 3);
        await File.WriteAllTextAsync(Path.Combine(Inbox, "notes.txt"), "old");
        await FinishAsync(receiver, [.. "new"u8]);

        Directory.GetFiles(Inbox).ToDictionary(Path.GetFileName, File.ReadAllText)
            .Should().Equal(new Dictionary<string, string> { ["notes.txt"] = "old", ["notes (2).txt"] = "new" });
    }

    [Theory]
    [InlineData(1, "more than it offered")]
    [InlineData(3, "less than it offered")]
    [InlineData(2, "SHA-256 differs")]
    public async Task Bytes_that_do_not_match_are_not_kept(int offered, string complaint)
    {
        var receiver = await OfferAsync("data.bin", offered);
        await receiver.WriteAsync(new byte[2 + 32], completeWrites: true);

        await ExpectFailureAsync(complaint);
    }

    [Fact]
    public async Task Sender_that_leaves_midway_leaves_no_file()
    {
        await (await OfferAsync("data.bin", 2)).WriteAsync(new byte[1]);
        await _node.DisposeAsync();

        await ExpectFailureAsync("went away");
    }

    [Fact]
    public async Task Killed_receiver_leaves_nothing_that_looks_complete()
    {
        var receiver = await OfferAsync("data.bin", 2);
        await receiver.WriteAsync(new byte[1]);
        await receiver.Peer.FlushAsync();
        _receiver.Kill();

        Directory.GetFiles(Inbox).Should().ContainSingle().Which.Should().EndWith(".partial");
    }

    [Fact]
    public async Task Second_sender_is_turned_away_and_the_first_finishes()
    {
        var receiver = await OfferAsync("first.bin", 1);
        var second = await SampleProcess.RunAsync("FileSend", "send", $"{receiver.Peer.Address}", typeof(WireNode).Assembly.Location);
        await FinishAsync(receiver, [7]);

        second.Code.Should().Be(1);
        second.Errors.Should().Contain("busy");
        Directory.GetFiles(Inbox).Should().Equal(Path.Combine(Inbox, "first.bin"));
    }

    [Fact]
    public async Task Receiver_outlasts_a_sender_of_release_1_and_offers_that_are_broken()
    {
        var receiver = _node.GetHandle(await _receiver.ReadAddressAsync());

        var reply = await receiver.RequestAsync(JsonSerializer.SerializeToUtf8Bytes(new { Name = "old.bin", Length = 1 }));
        foreach (byte[] broken in new[] { [], new byte[3], Offer("negative.bin", -1) })
        {
            await using var stream = await receiver.OpenStreamAsync("filesend");
            await stream.WriteAsync(broken);
        }

        await FinishAsync(await OfferAsync(receiver, "new.bin", 1), [7]);
        var (code, _, errors) = await _receiver.ExitAsync();
        (code, reply.Length).Should().Be((0, 0));
        errors.Should().Contain("earlier FileSend").And.Contain("made no offer", Exactly.Thrice());
        Directory.GetFiles(Inbox).Should().Equal(Path.Combine(Inbox, "new.bin"));
    }

    [Theory]
    [InlineData(0, "went away")]
    [InlineData(32, "SHA-256 differs")]
    public async Task Sender_fails_unless_the_receiver_confirms_its_hash(int answerLength, string complaint)
    {
        using var listener = _node.Listen("filesend");
        var sender = SampleProcess.RunAsync("FileSend", "send", $"{_node.Address}", typeof(WireNode).Assembly.Location);
        await using (var stream = await listener.AcceptAsync().AsTask().WaitAsync(SampleProcess.Patience))
        {
            await stream.WriteAsync(new byte[1]);
            await stream.CopyToAsync(Stream.Null).WaitAsync(SampleProcess.Patience);
            await stream.WriteAsync(new byte[answerLength]);
        }

        var (code, _, errors) = await sender;
        code.Should().Be(1);
        errors.Should().Contain(complaint);
    }

    private static async Task FinishAsync(WireStream receiver, byte[] bytes)
    {
        await receiver.WriteAsync((byte[])[.. bytes, .. SHA256.HashData(bytes)], completeWrites: true);
        await receiver.ReadExactlyAsync(new byte[32]).AsTask().WaitAsync(SampleProcess.Patience);
    }

    private static byte[] Offer(string name, long length)
    {
        var head = new byte[10];
        BinaryPrimitives.WriteInt64BigEndian(head, length);
        BinaryPrimitives.WriteUInt16BigEndian(head.AsSpan(8), (ushort)Encoding.UTF8.GetByteCount(name));
        return [.. head, .. Encoding.UTF8.GetBytes(name)];
    }

    private static async Task<WireStream> OfferAsync(WireNodeHandle receiver, string name, long length)
    {
        var stream = await receiver.OpenStreamAsync("filesend");
        await stream.WriteAsync(Offer(name, length));
        await stream.ReadExactlyAsync(new byte[1]).AsTask().WaitAsync(SampleProcess.Patience);
        return stream;
    }

    private async Task<WireStream> OfferAsync(string name, long length) =>
        await OfferAsync(_node.GetHandle(await _receiver.ReadAddressAsync()), name, length);

    private async Task ExpectFailureAsync(string complaint)
    {
        var (code, _, errors) = await _receiver.ExitAsync();
        code.Should().Be(1);
        errors.Should().Contain(complaint);
        Directory.GetFiles(Inbox).Should().BeEmpty();
    }
}
