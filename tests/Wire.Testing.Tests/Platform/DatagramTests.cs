using System.Net;
using System.Net.Sockets;
using Wire.Primitives;

namespace Wire.Testing.Tests.Platform;

public class DatagramTests
{
    [Fact]
    public Task Jitter_spreads_arrivals_and_keeps_their_order() => Across(new() { Delay = Ms(30), Jitter = Ms(10) }, async (sim, a, b) =>
    {
        a.Send(b, 100);
        await sim.Seconds(1);

        Numbers(b).Should().Equal(Enumerable.Range(0, 100));
        b.Datagrams[0].At.Should().BeGreaterThanOrEqualTo(Ms(30));
        b.Datagrams[^1].At.Should().BeCloseTo(Ms(40), Ms(1));
    });

    [Fact]
    public Task Bandwidth_counts_headers_and_a_full_queue_drops() =>
        Across(new() { BitsPerSecond = 8_000_000, QueueBytes = 50_000 }, async (sim, a, b) =>
        {
            a.Send(b, 80, size: 972);
            await sim.Seconds(1);

            b.Datagrams.Should().HaveCount(50);
            b.Datagrams[^1].At.Should().BeCloseTo(Ms(51), Ms(0.1));
            sim.Count(Fault.QueueOverflow).Should().Be(30);
        });

    [Fact]
    public Task Loss_takes_its_share() => Across(new() { Loss = 0.3 }, async (sim, a, b) =>
    {
        a.Send(b, 5000, size: 4);
        await sim.Seconds(1);

        b.Datagrams.Count.Should().BeInRange(3350, 3650).And.Be(5000 - (int)sim.Count(Fault.Loss));
    });

    [Fact]
    public Task Burst_takes_all_that_is_sent_during_it() => Across(new() { Loss = 0.3, LossBurst = Ms(10) }, async (sim, a, b) =>
    {
        for (int round = 0; round < 5000; round++)
        {
            a.Send(b, 10);
            await sim.DelayAsync(Ms(10));
        }

        b.Datagrams.GroupBy(datagram => datagram.At).Should().OnlyContain(burst => burst.Count() == 10);
        sim.Count(Fault.BurstLoss).Should().BeInRange(14_000, 16_000);
    });

    [Fact]
    public Task Duplicates_and_late_datagrams_all_arrive() => Across(new() { Duplication = 0.2, Reordering = 0.2 }, async (sim, a, b) =>
    {
        a.Send(b, 200);
        await sim.Seconds(1);

        b.Datagrams.Count.Should().BeGreaterThan(200).And.Be(200 + (int)sim.Count(Fault.Duplication));
        Numbers(b).Distinct().Should().HaveCount(200).And.NotBeInAscendingOrder();
        sim.Count(Fault.Reordering).Should().BePositive();
    });

    [Fact]
    public Task Corruption_flips_one_bit() => Across(new() { Corruption = 1 }, async (sim, a, b) =>
    {
        a.Send(b);
        await sim.Seconds(1);

        b.Datagrams.Single().Bytes.Sum(value => byte.PopCount(value)).Should().Be(1);
    });

    [Theory]
    [InlineData("10.9.0.1", "10.9.0.2", 1472)]
    [InlineData("fd00::1", "fd00::2", 1452)]
    public Task Size_limit_counts_the_headers_of_the_family(string first, string second, int largest) => Simulation.RunAsync(1, async sim =>
    {
        var a = new BareProcess(sim, sim.Network.AddHost(address: IPAddress.Parse(first)));
        var b = new BareProcess(sim, sim.Network.AddHost(address: IPAddress.Parse(second)));
        a.Send(b, size: largest + 1);
        a.Send(b, size: largest);
        await sim.Seconds(1);

        b.Datagrams.Single().Bytes.Should().HaveCount(largest);
        sim.Count(Fault.Oversize).Should().Be(1);
    });

    [Fact]
    public Task One_direction_can_be_blocked_alone() => Across(new(), async (sim, a, b) =>
    {
        sim.Network.SetOneWayLink(a.Host, b.Host, new() { BlocksUdp = true });
        a.Send(b);
        b.Send(a);
        await sim.Seconds(1);

        (a.Datagrams.Count, b.Datagrams.Count, sim.Count(Fault.UdpBlocked)).Should().Be((1, 0, 1));
    });

    [Fact]
    public Task Partition_separates_its_hosts_from_the_rest_until_healed() => Across(new(), async (sim, a, b) =>
    {
        var outside = new BareProcess(sim);
        sim.Network.Partition(a.Host, b.Host);
        a.Send(b);
        a.Send(outside, 5);
        sim.Network.Heal();
        a.Send(outside, 2);
        await sim.Seconds(1);

        (b.Datagrams.Count, outside.Datagrams.Count, sim.Count(Fault.Partition)).Should().Be((1, 2, 5));
    });

    [Fact]
    public Task Topology_is_asked_only_about_pairs_that_talk() => Across(new(), async (sim, a, b) =>
    {
        var asked = new List<(SimulatedHost, SimulatedHost)>();
        sim.Network.AddHost();
        sim.Network.SetLinks((from, to) =>
        {
            asked.Add((from, to));
            return new() { Delay = Ms(70) };
        });
        a.Send(b, 3);
        await sim.Seconds(1);

        asked.Should().Equal((a.Host, b.Host));
        b.Datagrams[0].At.Should().BeCloseTo(Ms(70), Ms(0.1));
    });

    [Fact]
    public Task Rebinding_moves_the_outside_port_and_closes_the_old_one() => Across(new(), async (sim, a, b) =>
    {
        a.Host.RebindNat();
        a.Send(b);
        b.Send(a);
        await sim.Seconds(1);
        a.Datagrams.Should().BeEmpty();

        b.Send(b.Datagrams.Single().Path, [1]);
        await sim.Seconds(1);
        a.Datagrams.Should().ContainSingle();
    });

    [Fact]
    public Task Wildcard_socket_learns_the_dialled_address_and_can_reply_from_it() => Across(new(), async (sim, a, b) =>
    {
        var second = Endpoint.From(b.Host.AddAddress(), b.Binding.Local.Port);
        a.Send(new AddressPair(second), [1]);
        await sim.Seconds(1);
        b.Send(b.Datagrams.Single().Path, [2]);
        b.Send(a);
        await sim.Seconds(1);

        a.Datagrams.Select(datagram => datagram.Path.Remote).Should().Equal(second, b.Binding.Reachable);
    });

    [Fact]
    public Task Paused_process_finds_what_fitted_its_buffer() => Across(new(), async (sim, a, b) =>
    {
        b.Platform.Pause(5 * Time.Second);
        a.Send(b, 100, size: 1024);
        await sim.Seconds(6);

        b.Datagrams.Should().HaveCount(64).And.OnlyContain(datagram => datagram.At >= TimeSpan.FromSeconds(5));
        sim.Count(Fault.BufferOverflow).Should().Be(36);
    });

    [Fact]
    public Task Port_is_taken_until_its_process_crashes() => Across(new(), (sim, a, b) =>
    {
        Action bindAgain = () => _ = new BareProcess(sim, a.Host, a.Binding.Reachable);
        Action bindElsewhere = () => _ = new BareProcess(sim, a.Host, b.Binding.Reachable);

        bindElsewhere.Should().Throw<SocketException>().Which.SocketErrorCode.Should().Be(SocketError.AddressNotAvailable);
        bindAgain.Should().Throw<SocketException>().Which.SocketErrorCode.Should().Be(SocketError.AddressAlreadyInUse);
        a.Platform.Crash();
        bindAgain.Should().NotThrow();
        return Task.CompletedTask;
    });

    [Fact]
    public Task Host_names_resolve() => Across(new(), async (sim, a, b) =>
    {
        (await a.Platform.ResolveAsync(b.Host.Name, default)).Should().Equal(b.Host.Address);
        await Assert.ThrowsAsync<SocketException>(() => a.Platform.ResolveAsync("nobody", default));
    });

    internal static Task Across(Link link, Func<Simulation, BareProcess, BareProcess, Task> test) => Simulation.RunAsync(1, sim =>
    {
        sim.Network.SetLinks(link);
        return test(sim, new BareProcess(sim), new BareProcess(sim));
    });

    private static TimeSpan Ms(double milliseconds) => TimeSpan.FromMilliseconds(milliseconds);

    private static IEnumerable<int> Numbers(BareProcess process) =>
        process.Datagrams.Select(datagram => BitConverter.ToInt32(datagram.Bytes));
}
