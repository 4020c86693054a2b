using Wire.Platform;
using Wire.Platform.Host;
using Wire.Platform.Linux;
using Wire.Primitives;

namespace Wire.Tests.Platform;

public class DatagramContractTests : BackEnds
{
    // Loopback's MTU of 65,536 leaves IPv6 room for 65,488 bytes.
    private const int TooLargeForIPv6 = 65_495;

    [Theory, MemberData(nameof(AllOnEachLoopback))]
    public void Datagrams_keep_their_bounds_order_and_source(BackEnd backEnd, string address)
    {
        using TestLoop loop = Start(backEnd);
        Binding from = loop.Bind(address), to = loop.Bind(address);
        byte[][] datagrams = RandomBytes(
            [1_200, 1_200, 700, 700, 1_200, 0, 0, 1, 5, .. Enumerable.Repeat(1_200, 70), .. Enumerable.Repeat(9, 70)]);

        loop.Send(from, to.Local, datagrams);
        loop.Expect(to, datagrams);

        loop.Send(to, from.Local, [1]);
        loop.Receive(from, 1).Single().Path.Should().Be(new AddressPair(to.Local));
        loop.Run(() => (to.Datagrams.Receive(out bool more), more)).Should().Be((0, false));
    }

    [LinuxTheory, MemberData(nameof(AllOnEachLoopback))]
    public void Large_datagrams_cross_loopback_whole(BackEnd backEnd, string address)
    {
        using TestLoop loop = Start(backEnd);
        Binding from = loop.Bind(address);
        Binding[] targets = [loop.Bind(address), loop.Bind(address), loop.Bind(address)];
        byte[][] datagrams = RandomBytes(address == "::1" ? 65_488 : 65_507, 30_000, 30_000, 30_000);

        loop.Send(from, targets.SelectMany(to => datagrams.Select(bytes => (bytes, new AddressPair(to.Local)))));

        from.Datagrams.MaxDatagramSize.Should().Be(65_507);
        Array.ForEach(targets, to => loop.Expect(to, datagrams));
    }

    [LinuxTheory, MemberData(nameof(All))]
    public void Full_batch_says_that_there_is_more(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);
        Binding from = loop.Bind(), to = loop.Bind();
        byte[][] datagrams = RandomBytes(Enumerable.Range(1, 150));
        loop.Send(from, to.Local, datagrams);

        (int count, bool more) = loop.Run(() => (to.Datagrams.Receive(out bool more), more));

        more.Should().BeTrue();
        count.Should().BeInRange(1, 149);
        loop.Expect(to, datagrams[count..]);
    }

    [Theory, MemberData(nameof(All))]
    public void Sockets_that_take_turns_with_the_shared_buffer_each_send_their_own(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);
        Binding first = loop.Bind(), second = loop.Bind(), to = loop.Bind();
        var path = new AddressPair(to.Local);

        loop.Run(() =>
        {
            first.Datagrams.GetSendBuffer(100).Fill(1);
            first.Datagrams.Send(1, path);
            second.Datagrams.GetSendBuffer(100).Fill(2);
            first.Datagrams.Flush();
            second.Datagrams.Send(1, path);
            second.Datagrams.Send(1, path);
            first.Datagrams.GetSendBuffer(100).Fill(3);
            first.Datagrams.Send(1, path);
            first.Datagrams.Dispose();
            second.Datagrams.Flush();
        });

        loop.Receive(to, 4).Select(datagram => ((int)datagram.Bytes.Single(), datagram.Path.Remote))
            .Should().Equal((1, first.Local), (2, second.Local), (2, second.Local), (3, first.Local));
    }

    [Theory, MemberData(nameof(All))]
    public void Datagram_that_cannot_be_delivered_costs_only_itself(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);
        Binding from = loop.Bind(), to = loop.Bind();

        // It holds a port but hears only itself, so the host answers "port unreachable".
        using var deaf = new System.Net.Sockets.UdpClient(new System.Net.IPEndPoint(System.Net.IPAddress.Loopback, 0));
        deaf.Connect((System.Net.IPEndPoint)deaf.Client.LocalEndPoint);
        Endpoint refusing = Endpoint.From((System.Net.IPEndPoint)deaf.Client.LocalEndPoint);
        Endpoint[] hopeless = [refusing, to.Local with { Port = 0 }, TestLoop.At("::1", to.Local.Port)];

        foreach (Endpoint bad in hopeless)
        {
            loop.Send(from, [([0], new(bad)), ([1], new(to.Local)), ([0], new(bad)), ([0], new(bad)), ([2], new(to.Local))]);
            loop.Expect(to, [1], [2]);
            loop.Send(to, from.Local, [3]);
            loop.Expect(from, [3]);
        }

        from.Datagrams.IsBlocked.Should().BeFalse();
        ExpectOffloadUntouched(backEnd, from);
    }

    [LinuxTheory, MemberData(nameof(All))]
    public void Each_refused_datagram_is_counted(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);
        Binding from = loop.Bind(), to = loop.Bind();

        loop.Send(from, to.Local with { Port = 0 }, [1], [2], [3], []);
        loop.Send(from, TestLoop.At("::1", to.Local.Port), [4]);
        loop.Send(from, to.Local, [5]);

        loop.Expect(to, [5]);
        from.Datagrams.SendErrors.Should().Be(5);
    }

    [LinuxTheory(needsIPv6: true), MemberData(nameof(All))]
    public void Oversized_datagram_is_dropped_alone_and_never_fragmented(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);
        Binding from = loop.Bind("::1"), to = loop.Bind("::1");

        // The tiny one is small enough to join the oversized one's run.
        byte[][] datagrams = RandomBytes(100, TooLargeForIPv6, 4, TooLargeForIPv6, 100, 100);
        loop.Send(from, to.Local, datagrams);

        loop.Expect(to, [.. datagrams.Where(bytes => bytes.Length != TooLargeForIPv6)]);
        from.Datagrams.SendErrors.Should().Be(0);
        ExpectOffloadUntouched(backEnd, from);
    }

    [LinuxTheory(needsIPv6: true), InlineData(BackEnd.Linux)]
    public void Run_of_probes_above_the_mtu_is_lost_but_its_short_tail_is_not(BackEnd backEnd)
    {
        const int IPv6Mtu = 24;
        using TestLoop loop = Start(backEnd);
        Binding from = loop.Bind("::1"), to = loop.Bind("::1");
        SocketOptions.TrySet(((HostSocket)from.Datagrams).Socket, SocketOptions.IPv6Level, IPv6Mtu, 1_500).Should().BeTrue();
        byte[][] datagrams = RandomBytes(9_000, 9_000, 1_200, 1_200, 1_200);

        loop.Send(from, to.Local, datagrams);

        loop.Expect(to, datagrams[2..]);
        from.Datagrams.SendErrors.Should().Be(0);
        ExpectOffloadUntouched(backEnd, from);
    }

    [LinuxTheory, InlineData(BackEnd.Linux)]
    public void Refused_offload_loses_nothing_and_is_not_tried_again(BackEnd backEnd)
    {
        // The kernel will not segment for a socket that sends no checksums.
        const int SocketLevel = 1, NoChecksum = 11;
        using TestLoop loop = Start(backEnd);
        Binding from = loop.Bind(), to = loop.Bind();
        var socket = (LinuxDatagramSocket)from.Datagrams;
        SocketOptions.TrySet(socket.Socket, SocketLevel, NoChecksum, 1).Should().BeTrue();
        byte[][] datagrams = RandomBytes(500, 500, 20, 900, 900);

        loop.Send(from, to.Local, datagrams);

        loop.Expect(to, datagrams);
        socket.OffloadsSends.Should().BeFalse();
    }

    [LinuxTheory, InlineData(BackEnd.Linux)]
    public void Run_of_equal_datagrams_crosses_as_one_message(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);
        Binding from = loop.Bind(), to = loop.Bind();

        loop.Send(from, to.Local, RandomBytes(Enumerable.Repeat(1_200, 50)));

        // One by one, they would overflow a batch.
        loop.Run(() => (to.Datagrams.Receive(out bool more), more)).Should().Be((50, false));
    }

    private static void ExpectOffloadUntouched(BackEnd backEnd, Binding binding) =>
        (binding.Datagrams is LinuxDatagramSocket { OffloadsSends: true }).Should().Be(backEnd == BackEnd.Linux);
}
