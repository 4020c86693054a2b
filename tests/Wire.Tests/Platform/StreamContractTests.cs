using System.Net;
using System.Net.Sockets;
using Wire.Platform;
using Wire.Primitives;

namespace Wire.Tests.Platform;

public class StreamContractTests : BackEnds
{
    [Theory, MemberData(nameof(AllOnEachLoopback))]
    public void Full_socket_takes_nothing_and_delivers_all_before_its_close(BackEnd backEnd, string address)
    {
        using TestLoop loop = Start(backEnd);
        Binding server = loop.Bind(address);
        (IStreamSocket caller, IStreamSocket callee) = loop.ConnectPair(server);
        byte[] buffer = RandomBytes(100_000)[0];
        using MemoryStream sent = new(), received = new();
        caller.Remote.Should().Be(server.Local);
        loop.Run(() => callee.Receive(new byte[1])).Should().Be(0);

        // Never read, it must not turn the close into a reset.
        loop.Run(() => callee.Send([1]));
        loop.Until(caller, Readiness.Read, () => true);

        loop.Run(() =>
        {
            for (int count; (count = caller.Send(buffer)) != 0;)
            {
                sent.Write(buffer, 0, count);
            }

            caller.Dispose();
        });
        loop.Until(callee, Readiness.Read, () =>
        {
            int count = callee.Receive(buffer);
            received.Write(buffer, 0, Math.Max(count, 0));
            return count == IStreamSocket.Closed;
        });

        sent.Length.Should().BePositive();
        received.ToArray().AsSpan().SequenceEqual(sent.ToArray()).Should().BeTrue();
    }

    [Theory, MemberData(nameof(AllOnEachLoopback))]
    public void Refused_connect_fails(BackEnd backEnd, string address)
    {
        using TestLoop loop = Start(backEnd);

        // A connection holds the port. A socket that is only bound would too, but macOS then drops the call unanswered.
        using var holder = new TcpClient(TestLoop.At(address).ToIPEndPoint());
        holder.Connect(loop.Bind(address).Local.ToIPEndPoint());

        loop.Dial(Endpoint.From((IPEndPoint)holder.Client.LocalEndPoint)).Should().BeNull();
    }

    [Theory, MemberData(nameof(All))]
    public void Connect_across_address_families_fails_at_once(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);
        Binding server = loop.Bind();

        loop.Run(() => loop.Platform.Connect(TestLoop.At("::1"), server.Local, 0)).Should().BeNull();
    }

    [SecondLoopbackTheory, MemberData(nameof(All))]
    public void Connect_leaves_from_the_local_address(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);
        Binding server = loop.Bind(), client = loop.Bind("127.0.0.2");

        loop.Dial(server.Local, client.Local).Should().NotBeNull();

        (loop.Accept(server).Remote with { Port = 0 }).Should().Be(TestLoop.At("127.0.0.2"));
    }

    [Theory, MemberData(nameof(All))]
    public void Reset_shows_as_all_that_is_watched_and_closes_both_directions(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);
        (IStreamSocket caller, IStreamSocket callee) = loop.ConnectPair();

        loop.Run(caller.Abort);

        loop.Until(callee, Readiness.Read, () => true).Should().Be(Readiness.Read);
        loop.Until(callee, Readiness.Read | Readiness.Write, () => true).Should().Be(Readiness.Read | Readiness.Write);
        loop.Run(() => (callee.Send([1]), callee.Send([1]), callee.Receive(new byte[1]))).Should().Be((-1, -1, -1));
        loop.Run(() => (caller.Send([1]), caller.Receive(new byte[1]))).Should().Be((-1, -1));
    }

    [Theory, MemberData(nameof(All))]
    public void Broken_socket_that_nobody_watches_does_not_spin_the_loop(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);
        (IStreamSocket caller, IStreamSocket callee) = loop.ConnectPair();
        loop.Run(caller.Abort);
        loop.Until(callee, Readiness.Read, () => true);

        int before = loop.Run(() => loop.Turns);
        for (int step = 0; step < 100; step++)
        {
            loop.Run(() => step);
        }

        loop.Turns.Should().BeLessThanOrEqualTo(before + 102);
    }

    [Theory, MemberData(nameof(All))]
    public void Listener_without_callers_is_not_exhausted(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);
        Binding server = loop.Bind();

        loop.Run(() => (server.Listener.Accept(out bool exhausted), exhausted)).Should().Be((null, false));
    }
}
