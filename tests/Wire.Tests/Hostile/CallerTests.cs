using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Sockets;

namespace Wire.Tests.Hostile;

public sealed class CallerTests : IDisposable
{
    private static readonly Dictionary<string, byte[]> Openings = new()
    {
        ["nothing"] = [],
        ["HTTP"] = "GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"u8.ToArray(),
        ["half a magic number"] = MockStream.Header(1)[..2],
        ["a 2 GiB length"] = MockStream.Header(int.MaxValue),
        ["a negative length"] = MockStream.Header(int.MinValue),
        ["a byte a second"] = MockStream.Header(1_000),
        ["a greeting for nobody"] = [.. MockStream.Header(Packet.PrefixSize), .. Packet.Create(PacketType.Hello, 5, [])],
    };

    private readonly MockNode _node = new(new WireOptions { MaxOpenSockets = 1 });
    private readonly RawPeer _peer;

    public CallerTests() => _peer = new RawPeer(_node).Associate();

    public static TheoryData<string> Kinds => [.. Openings.Keys];

    public void Dispose() => _node.Dispose();

    [Theory]
    [MemberData(nameof(Kinds))]
    public void Caller_that_never_greets_is_closed_by_a_deadline(string kind)
    {
        MockStream caller = Call(kind);
        for (long waited = 0; waited <= 2 * _node.Local.Settings.SocketStepTimeout(); waited += Time.Second)
        {
            _node.Platform.Advance(Time.Second);
            caller.Feed(kind == "a byte a second" ? [0] : []);
        }

        caller.IsClosed.Should().BeTrue();
        _node.Local.Sockets.Connectors.Should().Be(0);
    }

    [Theory]
    [MemberData(nameof(Kinds))]
    public void Two_hundred_such_callers_keep_no_honest_peer_from_its_socket(string kind)
    {
        long before = GC.GetAllocatedBytesForCurrentThread();
        MockStream[] callers = [.. Enumerable.Range(0, 200).Select(_ => Call(kind))];
        _node.Platform.Settle();

        (GC.GetAllocatedBytesForCurrentThread() - before).Should().BeLessThan(200 * 32 * 1024);
        callers.Count(caller => !caller.IsClosed).Should().BeLessThanOrEqualTo(SocketManager.MaxConnectors);
        _peer.OpenSocket().Should().BeTrue();

        Array.ForEach(callers, _ => Call(kind));
        _node.ShouldServe(_peer, bySocket: true);
        _peer.Handle.State.Should().Be(WireState.UsingTcp);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Recorded_greeting_played_again_gains_nothing(bool afterItsSocketClosed)
    {
        HelloMessage hello = _peer.NextHello();
        _peer.OpenSocket(hello).Should().BeTrue();
        _peer.Socket.HasHungUp = afterItsSocketClosed;
        _node.Platform.Settle();

        MockStream replay = _node.Platform.Call(MockNode.EndpointOf(99));
        replay.FeedPacket(hello.Seal(_peer.AssociationId, _peer.Secrets));
        _node.Platform.Settle();

        replay.IsClosed.Should().BeTrue();
        replay.TakePacket().Should().BeNull();
        _node.Dropped(DropReason.Replayed).Should().Be(1);
        _peer.Socket.IsClosed.Should().Be(afterItsSocketClosed);
        _node.ShouldServe(_peer, bySocket: !afterItsSocketClosed);
    }

    [Fact]
    public void Packet_repeated_on_a_socket_closes_the_socket_and_spares_the_association()
    {
        _peer.OpenSocket();
        byte[] packet = _peer.SealForSocket(Frame.Of(FrameType.Unreliable, [], [1]));

        _peer.Socket.FeedPacket(packet);
        _peer.Socket.FeedPacket(packet);
        _node.Platform.Settle();

        _node.ReadAll().Should().ContainSingle();
        _peer.Socket.IsClosed.Should().BeTrue();
        _node.ShouldServe(_peer);
    }

    private MockStream Call(string kind)
    {
        MockStream caller = _node.Platform.Call(MockNode.EndpointOf(99));
        caller.Feed(Openings[kind]);
        return caller;
    }
}
