using static Wire.Testing.Tests.Platform.DatagramTests;

namespace Wire.Testing.Tests.Platform;

public class StreamTests
{
    [Fact]
    public Task Bytes_arrive_whole_through_loss_short_writes_and_split_reads() =>
        Across(new() { Loss = 0.1, ShortWrites = 0.5, SplitReads = 0.5, Jitter = TimeSpan.FromMilliseconds(5) }, async (sim, a, b) =>
        {
            var bytes = new byte[500_000];
            sim.Random.NextBytes(bytes);
            a.Connect(b).Write(bytes);
            await sim.Seconds(120);

            b.Accepted.Single().Received.SequenceEqual(bytes).Should().BeTrue();
            new[] { Fault.Loss, Fault.ShortWrite, Fault.SplitRead }.Should().OnlyContain(fault => sim.Count(fault) > 0);
        });

    [Fact]
    public Task Stream_runs_at_the_bandwidth_of_its_link() => Across(new() { BitsPerSecond = 8_000_000 }, async (sim, a, b) =>
    {
        a.Connect(b).Write(new byte[2_000_000]);
        await sim.Seconds(1);

        b.Accepted.Single().Received.Count.Should().BeInRange(930_000, 1_000_000);
    });

    [Fact]
    public Task Writer_waits_for_a_reader_that_has_stopped() => Connected(async (sim, a, b, client, server) =>
    {
        server.SetReading(false);
        client.Write(new byte[1_000_000]);
        await sim.Seconds(10);
        client.Unsent.Should().Be(1_000_000 - (128 * 1024));

        server.SetReading(true);
        await sim.Seconds(10);
        server.Received.Count.Should().Be(1_000_000);
    });

    [Fact]
    public Task Close_follows_the_bytes_and_abort_drops_them() => Connected(async (sim, a, b, client, server) =>
    {
        var aborted = a.Connect(b);
        await sim.Seconds(1);
        client.Socket.Send(new byte[100_000]).Should().Be(100_000);
        aborted.Socket.Send(new byte[100_000]).Should().Be(100_000);
        client.Socket.Dispose();
        aborted.Socket.Abort();
        await sim.Seconds(1);

        b.Accepted.Should().OnlyContain(stream => stream.IsClosed);
        server.Received.Count.Should().Be(100_000);
        b.Accepted[1].Received.Count.Should().BeLessThan(100_000);
    });

    [Fact]
    public Task Refused_connect_fails_in_a_round_trip() => Across(new() { RefusesConnects = true }, async (sim, a, b) =>
    {
        var client = a.Connect(b);
        await sim.Seconds(0.003);

        (client.IsConnected, sim.Count(Fault.RefusedConnect)).Should().Be((false, 1));
    });

    [Fact]
    public Task Blocked_connect_hangs_for_two_minutes() => Across(new() { BlocksTcp = true }, async (sim, a, b) =>
    {
        var client = a.Connect(b);
        await sim.Seconds(120);
        client.IsConnected.Should().BeNull();

        await sim.Seconds(10);
        client.IsConnected.Should().BeFalse();
    });

    [Fact]
    public Task Size_limit_lets_a_socket_connect_and_then_stalls_it() => Across(new() { MaxPacketSize = 1280 }, async (sim, a, b) =>
    {
        var client = a.Connect(b);
        client.Write(new byte[100]);
        await sim.Seconds(1);
        client.Write(new byte[5000]);
        await sim.Seconds(60);

        (b.Accepted.Single().Received.Count, client.IsClosed).Should().Be((100, false));
    });

    [Fact]
    public Task Stream_resumes_after_a_partition() => Connected(async (sim, a, b, client, server) =>
    {
        sim.Network.Partition(a.Host);
        client.Write([1, 2, 3]);
        await sim.Seconds(5);
        server.Received.Should().BeEmpty();

        sim.Network.Heal();
        await sim.Seconds(5);
        server.Received.Should().Equal(1, 2, 3);
    });

    [Fact]
    public Task Reset_closes_both_ends() => Connected(async (sim, a, b, client, server) =>
    {
        a.Host.ResetSockets(sim.Network.AddHost()).Should().Be(0);
        a.Host.ResetSockets(b.Host).Should().Be(1);
        await sim.Seconds(1);

        (client.IsClosed, server.IsClosed).Should().Be((true, true));
    });

    [Fact]
    public Task Stall_shows_at_neither_end() => Connected(async (sim, a, b, client, server) =>
    {
        b.Host.StallSockets().Should().Be(1);
        client.Write([1]);
        server.Write([2]);
        await sim.Seconds(600);

        new[] { client, server }.Should().OnlyContain(stream => !stream.IsClosed && stream.Received.Count == 0 && stream.Unsent == 0);
    });

    [Fact]
    public Task Crash_resets_connections_and_refuses_new_ones() => Connected(async (sim, a, b, client, server) =>
    {
        b.Platform.Crash();
        var late = a.Connect(b);
        await sim.Seconds(1);

        (client.IsClosed, late.IsConnected).Should().Be((true, false));
    });

    private static Task Connected(Func<Simulation, BareProcess, BareProcess, BareStream, BareStream, Task> test) =>
        Across(new(), async (sim, a, b) =>
        {
            var client = a.Connect(b);
            await sim.Seconds(1);
            client.IsConnected.Should().BeTrue();
            await test(sim, a, b, client, b.Accepted.Single());
        });
}
