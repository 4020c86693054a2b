namespace Wire.Testing.Tests.Channels;

/// <summary>What tests of streams and services do and expect again and again.</summary>
internal static class Expectations
{
    public static async Task<byte[]> ReadToEndAsync(this Stream stream)
    {
        var all = new MemoryStream();
        await stream.CopyToAsync(all);
        return all.ToArray();
    }

    public static Task<int> ReadOneAsync(this Stream stream) => stream.ReadAsync(new byte[1]).AsTask();

    public static Task WriteBytesAsync(this WireStream stream, int size, bool completeWrites = false) =>
        stream.WriteAsync(Scene.Bytes(size), completeWrites).AsTask();

    public static async Task ShouldYieldAsync(this Stream stream, int size)
    {
        byte[] read = new byte[size];
        await stream.ReadExactlyAsync(read);
        read.ShouldBeBytes(size);
    }

    public static async Task ShouldEndAfterAsync(this Stream stream, int size) => (await stream.ReadToEndAsync()).ShouldBeBytes(size);

    public static void ShouldBeBytes(this byte[] bytes, int size)
    {
        bytes.Length.Should().Be(size);
        bytes.AsSpan().CommonPrefixLength(Scene.Bytes(size)).Should().Be(size, "no byte may differ");
    }

    public static Task ShouldCarryAsync(this WireStream from, WireStream to, int size) =>
        Task.WhenAll(from.WriteBytesAsync(size), to.ShouldYieldAsync(size));

    /// <summary>A stream's call fails with an <see cref="IOException"/> around this error.</summary>
    public static async Task ShouldBeCutAsync(this Task call, WireError error, long? code = null)
    {
        IOException thrown = await Assert.ThrowsAsync<IOException>(() => call);
        WireException cause = Assert.IsType<WireException>(thrown.InnerException);
        (cause.Error, cause.ApplicationErrorCode).Should().Be((error, code), cause.Message);
    }

    public static Task ShouldBeAbortedAsync(this Task call, long code) => call.ShouldBeCutAsync(WireError.StreamAborted, code);

    public static async Task<WireException> ShouldFailAsync(this Task call, WireError error)
    {
        WireException thrown = await Assert.ThrowsAsync<WireException>(() => call);
        thrown.Error.Should().Be(error, thrown.Message);
        return thrown;
    }

    public static Task ShouldBeCancelledAsync(this Task call) => Assert.ThrowsAnyAsync<OperationCanceledException>(() => call);

    public static ServiceRegistration ServeEcho(this WireNode node, string name = "echo") =>
        node.Serve(name, (request, token) => request.ReplyAsync(request.Payload, token));

    /// <summary>A payload that starts with a number.</summary>
    public static byte[] Numbered(int number, int size = sizeof(int)) =>
        [.. BitConverter.GetBytes(number), .. new byte[size - sizeof(int)]];

    public static int Number(this ReadOnlyMemory<byte> payload) => BitConverter.ToInt32(payload.Span);

    public static async Task<int> AskAsync(this WireService service, int number = 0, CancellationToken token = default) =>
        (await service.RequestAsync(Numbered(number), token)).Number();

    public static async Task ShouldEchoAsync(this WireService service) => (await service.AskAsync(42)).Should().Be(42);

    public static async Task SendNumbersAsync(this WireService service, int first, int count, int size = sizeof(int))
    {
        foreach (int number in Enumerable.Range(first, count))
        {
            await service.SendAsync(Numbered(number, size));
        }
    }
}
