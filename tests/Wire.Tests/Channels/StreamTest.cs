using Wire.Tests.Harness;

namespace Wire.Tests.Channels;

/// <summary>The base of tests that need both ends of a stream on real sockets.</summary>
public abstract class StreamTest : NodeTest
{
    internal async Task<(WireStream Near, WireStream Far)> OpenAsync(params Action<WireOptions>[] changes)
    {
        (TestNode alice, TestNode bob) = (Start(changes), Start(changes));
        using WireListener listener = bob.Node.Listen("stream");
        return (await alice.To(bob).OpenStreamAsync("stream"), await listener.AcceptAsync());
    }

    internal static async Task<ReadOnlyMemory<byte>> ReadToEndAsync(Stream stream)
    {
        var all = new MemoryStream();
        await stream.CopyToAsync(all);
        return all.ToArray();
    }

    internal static async Task IsAborted(long code, Task call)
    {
        IOException thrown = await Assert.ThrowsAsync<IOException>(() => call.WaitAsync(Patience));
        thrown.InnerException.Should().BeOfType<WireException>().Which.ApplicationErrorCode.Should().Be(code);
    }
}
