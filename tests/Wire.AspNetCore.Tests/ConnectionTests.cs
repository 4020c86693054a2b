using System.Buffers;
using System.IO.Pipelines;
using Microsoft.AspNetCore.Connections;

namespace Wire.AspNetCore.Tests;

/// <summary>The two factories, used as a framework would.</summary>
public class ConnectionTests : WebTest
{
    private readonly WireNode _server;

    public ConnectionTests() => _server = StartNode();

    [Theory]
    [InlineData("wire://{0}/a%20name")]
    [InlineData("wire://{0}@127.0.0.1:{1}/a%20name")]
    [InlineData("wire://{0}@localhost:{1}/a%20name")]
    public async Task Each_form_of_endpoint_connects_and_both_ends_know_their_peer(string form)
    {
        WireNodeHandle known = form.Contains('@') ? null : Caller.GetHandle(_server.Address);

        (ConnectionContext near, ConnectionContext far) = await PairAsync(form);

        (near.GetWirePeer().Id, far.GetWirePeer().Id).Should().Be((_server.Id, Caller.Id));
        near.LocalEndPoint.Should().Be(far.RemoteEndPoint);
        GC.KeepAlive(known);
    }

    [Theory]
    [InlineData("http://{0}/name")]
    [InlineData("wire://{0}/")]
    [InlineData("wire://{0}/name?query")]
    [InlineData("wire://{0}:1/name")]
    [InlineData("wire://{0}@127.0.0.1/name")]
    [InlineData("wire://127.0.0.1:1/name")]
    public async Task Endpoint_of_another_form_is_refused(string form)
    {
        Exception dial = await FailureAsync<ArgumentException>(() => new WireConnectionFactory(Caller).ConnectAsync(At(form)).AsTask());
        Exception bind = await FailureAsync<ArgumentException>(() => BindAsync(form));

        dial.Message.Should().Contain("wire://<id>/<name>").And.Be(bind.Message);
    }

    [Fact]
    public async Task Binding_needs_the_nodes_own_id_and_a_free_name_and_unbinding_ends_the_accept()
    {
        IConnectionListener listener = await BindAsync("wire://{0}/name");
        Task<ConnectionContext> accept = listener.AcceptAsync().AsTask();

        await FailureAsync<ArgumentException>(() => BindAsync($"wire://{Caller.Id}/name"));
        await FailureAsync<AddressInUseException>(() => BindAsync("wire://{0}/name"));
        await listener.UnbindAsync();

        (await accept.WaitAsync(Deadline)).Should().BeNull();
    }

    [Fact]
    public async Task Completing_the_output_leaves_the_other_direction_open()
    {
        (ConnectionContext near, ConnectionContext far) = await PairAsync();

        near.Transport.Output.Write("ask"u8);
        await near.Transport.Output.CompleteAsync();
        (await ReadToEndAsync(far)).Should().Equal("ask"u8.ToArray());
        await far.Transport.Output.WriteAsync("answer"u8.ToArray());
        far.ConnectionClosed.IsCancellationRequested.Should().BeFalse();
        await far.DisposeAsync();

        (await ReadToEndAsync(near)).Should().Equal("answer"u8.ToArray());
        await ClosedAsync(near);
    }

    [Fact]
    public async Task Cancelled_flush_and_disposal_lose_no_byte()
    {
        (ConnectionContext near, ConnectionContext far) = await PairAsync();
        byte[] sent = RandomBytes(24 << 20);

        ValueTask<FlushResult> flush = near.Transport.Output.WriteAsync(sent);
        near.Transport.Output.CancelPendingFlush();
        (await flush).IsCanceled.Should().BeTrue();
        Task disposal = near.DisposeAsync().AsTask();

        (await ReadToEndAsync(far)).AsSpan().SequenceEqual(sent).Should().BeTrue();
        await disposal.WaitAsync(Deadline);
    }

    [Fact]
    public async Task Ends_that_are_both_disposed_with_full_buffers_do_not_wait_for_each_other()
    {
        (ConnectionContext near, ConnectionContext far) = await PairAsync();
        near.Transport.Output.Write(new byte[24 << 20]);
        far.Transport.Output.Write(new byte[24 << 20]);

        await Task.WhenAll(near.DisposeAsync().AsTask(), far.DisposeAsync().AsTask()).WaitAsync(Deadline);
    }

    [Fact]
    public async Task Abort_gives_its_reason_here_and_a_reset_there()
    {
        (ConnectionContext near, ConnectionContext far) = await PairAsync();
        var reason = new ConnectionAbortedException("enough");
        Task read = ReadToEndAsync(near);

        near.Abort(reason);

        (await FailureAsync<ConnectionAbortedException>(() => read)).Should().BeSameAs(reason);
        CauseOf(await FailureAsync<ConnectionResetException>(() => ReadToEndAsync(far))).Should().Be(WireError.StreamAborted);
        await Task.WhenAll(ClosedAsync(near), ClosedAsync(far));
        (await far.Transport.Output.WriteAsync(new byte[24 << 20])).IsCompleted.Should().BeTrue();
    }

    [Fact]
    public async Task Output_that_completes_with_an_error_does_not_read_as_ended()
    {
        (ConnectionContext near, ConnectionContext far) = await PairAsync();

        await near.Transport.Output.CompleteAsync(new InvalidDataException());

        await FailureAsync<ConnectionResetException>(() => ReadToEndAsync(far));
    }

    private static async Task<byte[]> ReadToEndAsync(ConnectionContext connection)
    {
        var bytes = new MemoryStream();
        await connection.Transport.Input.CopyToAsync(bytes).WaitAsync(Deadline);
        return bytes.ToArray();
    }

    private static Task<TaskCanceledException> ClosedAsync(ConnectionContext connection) =>
        FailureAsync<TaskCanceledException>(() => Task.Delay(Timeout.Infinite, connection.ConnectionClosed));

    private UriEndPoint At(string form) => new(new Uri(string.Format(null, form, _server.Id, _server.Address.EndPoint.Port)));

    private async Task<IConnectionListener> BindAsync(string form) =>
        Own(await new WireConnectionListenerFactory(_server).BindAsync(At(form)));

    private async Task<(ConnectionContext, ConnectionContext)> PairAsync(string form = "wire://{0}@127.0.0.1:{1}/name")
    {
        IConnectionListener listener = await BindAsync(form);
        ConnectionContext near = Own(await new WireConnectionFactory(Caller).ConnectAsync(At(form)));
        return (near, Own(await listener.AcceptAsync().AsTask().WaitAsync(Deadline)));
    }
}
