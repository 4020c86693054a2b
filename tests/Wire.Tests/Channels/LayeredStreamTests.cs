using System.Buffers;
using System.IO.Compression;
using System.IO.Pipelines;
using System.Net.Security;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using Wire.Tests.Harness;

namespace Wire.Tests.Channels;

/// <summary>What .NET builds on a <see cref="Stream"/> works on one of Wire's.</summary>
public class LayeredStreamTests : StreamTest
{
    [NodeTheory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task Pipes_carry_every_byte_and_their_completion(bool useZeroByteReads)
    {
        (WireStream near, WireStream far) = await OpenAsync(NoBudget);
        PipeReader reader = PipeReader.Create(far, new(useZeroByteReads: useZeroByteReads));
        byte[][] records = Payloads.Numbered(100, size: 10_000);
        Task writing = WriteAsync(PipeWriter.Create(near));

        foreach (byte[] record in records)
        {
            ReadOnlySequence<byte> read = (await reader.ReadAtLeastAsync(record.Length)).Buffer.Slice(0, record.Length);
            new ReadOnlyMemory<byte>(read.ToArray()).ShouldBe(record);
            reader.AdvanceTo(read.End);
        }

        ReadResult last = await reader.ReadAsync();
        (last.IsCompleted, last.Buffer.Length).Should().Be((true, 0L));
        await Task.WhenAll(writing, reader.CompleteAsync().AsTask());

        async Task WriteAsync(PipeWriter writer)
        {
            foreach (byte[] record in records)
            {
                await writer.WriteAsync(record);
            }

            await writer.CompleteAsync();
        }
    }

    [NodeFact]
    public async Task PipeReader_goes_on_after_CancelPendingRead_and_throws_for_an_abort()
    {
        (WireStream near, WireStream far) = await OpenAsync();
        PipeReader reader = PipeReader.Create(far);
        ValueTask<ReadResult> pending = reader.ReadAsync();

        reader.CancelPendingRead();

        (await pending).IsCanceled.Should().BeTrue();
        near.WriteByte(7);
        ReadOnlySequence<byte> read = (await reader.ReadAsync()).Buffer;
        read.ToArray().Should().Equal(7);
        reader.AdvanceTo(read.End);
        near.Abort(WireAbortDirection.Write, 5);
        await IsAborted(5, reader.ReadAsync().AsTask());
    }

    [NodeFact]
    public async Task StreamReader_gets_each_line_as_it_is_written()
    {
        (WireStream near, WireStream far) = await OpenAsync();
        using var reader = new StreamReader(far);
        await using (var writer = new StreamWriter(near) { AutoFlush = true })
        {
            foreach (string line in (string[])["first", "", new('é', 5_000)])
            {
                await writer.WriteLineAsync(line);
                (await reader.ReadLineAsync()).Should().Be(line);
            }
        }

        (await reader.ReadLineAsync()).Should().BeNull();
    }

    [NodeFact]
    public async Task Trailer_that_GZipStream_writes_as_it_is_disposed_arrives()
    {
        (WireStream near, WireStream far) = await OpenAsync();
        byte[] sent = Payloads.Make(1, 300_000);
        Task<ReadOnlyMemory<byte>> reading = ReadToEndAsync(new GZipStream(far, CompressionMode.Decompress));

        await using (var zip = new GZipStream(near, CompressionLevel.Fastest))
        {
            await zip.WriteAsync(sent);
        }

        (await reading).ShouldBe(sent);
    }

    [NodeFact]
    public async Task SslStream_shakes_hands_echoes_and_shuts_down()
    {
        (WireStream near, WireStream far) = await OpenAsync();
        using X509Certificate2 certificate = NewCertificate();
        await using SslStream client = new(near), server = new(far);
        await Task.WhenAll(
            server.AuthenticateAsServerAsync(certificate),
            client.AuthenticateAsClientAsync(new SslClientAuthenticationOptions
            {
                TargetHost = "localhost",
                RemoteCertificateValidationCallback = (_, presented, _, _) => certificate.Equals(presented),
            }));
        byte[] sent = Payloads.Make(1, MiB), echoed = new byte[MiB];
        Task echoing = server.CopyToAsync(server);

        await Task.WhenAll(client.WriteAsync(sent).AsTask(), client.ReadExactlyAsync(echoed).AsTask());
        await client.ShutdownAsync();

        await echoing;
        new ReadOnlyMemory<byte>(echoed).ShouldBe(sent);
    }

    private static X509Certificate2 NewCertificate()
    {
        using var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        using X509Certificate2 made = new CertificateRequest("CN=localhost", key, HashAlgorithmName.SHA256)
            .CreateSelfSigned(DateTimeOffset.UtcNow.AddDays(-1), DateTimeOffset.UtcNow.AddDays(1));

        // Windows serves only with a key that has been imported.
        return X509CertificateLoader.LoadPkcs12(made.Export(X509ContentType.Pkcs12), password: null);
    }
}
