using System.Net;
using System.Net.Sockets;
using System.Runtime.InteropServices;
using Wire.Platform;
using Wire.Platform.Host;
using Wire.Primitives;

namespace Wire.Tests.Platform;

public class HopLimitContractTests : BackEnds
{
    [Theory, MemberData(nameof(All))]
    public void Limited_datagram_arrives_and_leaves_the_socket_as_it_was(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);
        Binding from = loop.Bind(), to = loop.Bind();
        short usual = SocketOf(from).Ttl;

        loop.Run(() => from.Datagrams.SendWithHopLimit([1, 2, 3], to.Local, 2));

        (byte[] bytes, AddressPair path) = loop.Receive(to, 1).Single();
        bytes.Should().Equal(1, 2, 3);
        path.Remote.Should().Be(from.Local);
        SocketOf(from).Ttl.Should().Be(usual).And.BeGreaterThan(2);
    }

    [LinuxTheory, MemberData(nameof(All))]
    public void Only_the_limited_datagram_carries_the_limit(BackEnd backEnd) => ExpectLimitOnOneDatagram(backEnd, "127.0.0.1");

    [LinuxTheory(needsIPv6: true), MemberData(nameof(All))]
    public void Dual_stack_socket_limits_an_IPv4_datagram_too(BackEnd backEnd) => ExpectLimitOnOneDatagram(backEnd, "::");

    // Some systems cannot limit this socket's hops, and then drop that one datagram.
    [Theory, MemberData(nameof(All))]
    public void Wildcard_socket_goes_on_working_after_a_limited_datagram(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);
        Binding from = loop.Bind("::"), limited = loop.Bind(), to = loop.Bind();

        loop.Run(() => from.Datagrams.SendWithHopLimit([1], limited.Local, 2));
        loop.Send(from, to.Local, [2]);

        loop.Expect(to, [2]);
    }

    [Theory, MemberData(nameof(All))]
    public void Limited_datagram_that_cannot_be_sent_leaves_no_limit_behind(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);
        Binding from = loop.Bind(), to = loop.Bind();
        short usual = SocketOf(from).Ttl;

        loop.Run(() => from.Datagrams.SendWithHopLimit(new byte[70_000], to.Local, 2));
        loop.Send(from, to.Local, [1]);

        loop.Expect(to, [1]);
        SocketOf(from).Ttl.Should().Be(usual);
    }

    private static Socket SocketOf(Binding binding) => ((HostSocket)binding.Datagrams).Socket;

    private static void ExpectLimitOnOneDatagram(BackEnd backEnd, string address)
    {
        using TestLoop loop = Start(backEnd);
        using var witness = new Witness();
        Binding from = loop.Bind(address);
        var path = new AddressPair(witness.Local);

        // The first may still be in a batch when the limited one leaves.
        loop.Run(() =>
        {
            from.Datagrams.GetSendBuffer(1)[0] = 1;
            from.Datagrams.Send(1, path);
            from.Datagrams.SendWithHopLimit([2], witness.Local, 3);
        });
        loop.Send(from, witness.Local, [3]);

        (int, int)[] seen = [witness.Receive(), witness.Receive(), witness.Receive()];
        seen.Order().Should().Equal((1, witness.UsualLimit), (2, 3), (3, witness.UsualLimit));
    }

    /// <summary>Reads the time to live that a datagram arrived with, which takes <c>recvmsg</c> on 64-bit Linux.</summary>
    private sealed class Witness : IDisposable
    {
        private const int IPLevel = 0, ReceiveTimeToLive = 12;

        private readonly Socket _socket = new(AddressFamily.InterNetwork, SocketType.Dgram, ProtocolType.Udp);

        public Witness()
        {
            _socket.Bind(new IPEndPoint(IPAddress.Loopback, 0));
            _socket.SetRawSocketOption(IPLevel, ReceiveTimeToLive, BitConverter.GetBytes(1));
        }

        public Endpoint Local => Endpoint.From((IPEndPoint)_socket.LocalEndPoint);

        public int UsualLimit => _socket.Ttl;

        public (int Payload, int Limit) Receive()
        {
            _socket.Poll(TestLoop.Patience, SelectMode.SelectRead).Should().BeTrue();
            nint[] payload = Pin(0);

            // An iovec, a cmsghdr with its value in the third word, and a msghdr.
            nint[] vector = Pin(AddressOf(payload), 1);
            nint[] control = Pin(0, 0, 0);
            nint[] header = [0, 0, AddressOf(vector), 1, AddressOf(control), 3 * nint.Size, 0];
            ((int)ReceiveMessage((int)_socket.Handle, header, 0)).Should().Be(1);
            GC.KeepAlive(vector);
            return ((int)payload[0], (int)control[2]);
        }

        public void Dispose() => _socket.Dispose();

        private static nint[] Pin(params ReadOnlySpan<nint> words)
        {
            nint[] pinned = GC.AllocateArray<nint>(words.Length, pinned: true);
            words.CopyTo(pinned);
            return pinned;
        }

        private static nint AddressOf(nint[] pinned) => Marshal.UnsafeAddrOfPinnedArrayElement(pinned, 0);

        [DllImport("libc", EntryPoint = "recvmsg")]
        private static extern nint ReceiveMessage(int descriptor, [In, Out] nint[] header, int flags);
    }
}
