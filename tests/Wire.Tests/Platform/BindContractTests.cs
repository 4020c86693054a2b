using System.Net.NetworkInformation;
using System.Net.Sockets;
using Wire.Platform;
using Wire.Platform.Host;
using Wire.Primitives;

namespace Wire.Tests.Platform;

public class BindContractTests : BackEnds
{
    [Theory, MemberData(nameof(All))]
    public void Two_live_bindings_never_share_a_port(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);
        Binding first = loop.Bind();
        Action bindAgain = () => loop.Bind(port: first.Local.Port);

        bindAgain.Should().Throw<SocketException>("UDP is taken");
        first.Datagrams.Dispose();
        bindAgain.Should().Throw<SocketException>("TCP is still taken");
    }

    [Fact]
    public void Port_zero_is_drawn_again_when_the_other_protocol_has_the_number()
    {
        List<Socket> drawn = [];
        List<Socket> squatters = [];

        (Socket datagrams, Socket listener, ushort port) = SocketFactory.BindPair(
            TestLoop.At("127.0.0.1"),
            at =>
            {
                drawn.Add(SocketFactory.BindDatagrams(at, 0));
                return drawn[^1];
            },
            at =>
            {
                if (squatters.Count < 3)
                {
                    squatters.Add(SocketFactory.Listen(at, 0));
                }

                return SocketFactory.Listen(at, 0);
            });

        drawn.Count.Should().BeGreaterThan(3);
        drawn.SkipLast(1).Should().OnlyContain(socket => socket.SafeHandle.IsClosed);
        listener.LocalEndPoint.Should().Be(datagrams.LocalEndPoint).And.Be(TestLoop.At("127.0.0.1", port).ToIPEndPoint());
        squatters.Concat([datagrams, listener]).ToList().ForEach(socket => socket.Dispose());
    }

    [Theory, MemberData(nameof(All))]
    public void Wildcard_is_reachable_at_an_address_of_this_host(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);
        Binding binding = loop.Bind("0.0.0.0", listen: false);

        binding.Listener.Should().BeNull();
        binding.Local.IsWildcard.Should().BeTrue();
        binding.Reachable.IsIPv4.Should().BeTrue();
        NetworkInterface.GetAllNetworkInterfaces()
            .SelectMany(adapter => adapter.GetIPProperties().UnicastAddresses)
            .Select(unicast => Endpoint.From(unicast.Address, binding.Local.Port))
            .Should().Contain(binding.Reachable);
    }

    [Theory, MemberData(nameof(All))]
    public void Sockets_bound_before_the_start_work_after_it(BackEnd backEnd)
    {
        IPlatform platform = Create(backEnd);
        Binding binding = platform.Bind(TestLoop.At("127.0.0.1"), listen: false, 0, 0);
        using (binding.Datagrams)
        using (var loop = new TestLoop(platform))
        {
            loop.Send(binding, binding.Local, [1, 2]);
            loop.Expect(binding, [1, 2]);
        }
    }

    [Theory, MemberData(nameof(AllOnEachLoopback))]
    public void IPv6_wildcard_serves_both_families_on_both_protocols(BackEnd backEnd, string address)
    {
        using TestLoop loop = Start(backEnd);
        Binding server = loop.Bind("::"), client = loop.Bind(address);
        Endpoint dialled = TestLoop.At(address, server.Local.Port);

        loop.Send(client, dialled, [1]);
        AddressPair path = loop.Receive(server, 1).Single().Path;
        loop.Send(server, [([2], path)]);

        path.Remote.Should().Be(client.Local);
        loop.Receive(client, 1).Single().Path.Remote.Should().Be(dialled);
        loop.Dial(dialled).Should().NotBeNull();
        (loop.Accept(server).Remote with { Port = 0 }).Should().Be(TestLoop.At(address));
    }

    [LinuxTheory, MemberData(nameof(All))]
    public void Wildcard_answers_from_the_address_that_was_dialled(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);
        foreach (string wildcard in (string[])["0.0.0.0", "::"])
        {
            Binding server = loop.Bind(wildcard), client = loop.Bind();
            Endpoint second = TestLoop.At("127.0.0.2", server.Local.Port), third = TestLoop.At("127.0.0.3", server.Local.Port);
            Endpoint[] dialled = [second, second, third, third];

            loop.Send(client, dialled.Select(to => (new byte[100], new AddressPair(to))));
            var requests = loop.Receive(server, dialled.Length);
            loop.Send(server, requests);

            requests.Select(request => request.Path.Local).Should().Equal(dialled.Select(to => to with { Port = 0 }));
            loop.Receive(client, dialled.Length).Select(reply => reply.Path.Remote).Should().Equal(dialled);
        }
    }
}
