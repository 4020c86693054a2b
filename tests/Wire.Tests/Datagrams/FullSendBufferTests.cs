using Wire.Primitives;
using Wire.Protocol;
using Wire.Tests.Hostile;

namespace Wire.Tests.Datagrams;

public sealed class FullSendBufferTests : IDisposable
{
    private readonly MockNode _node = new(new WireOptions { MaxOpenSockets = 0 });
    private readonly RawPeer _busy;

    public FullSendBufferTests() => _busy = new RawPeer(_node).Associate();

    public void Dispose() => _node.Dispose();

    [Fact]
    public void Bulk_waits_for_room_while_a_light_peer_goes_on()
    {
        RawPeer light = new RawPeer(_node, 2).Associate();
        _node.Platform.Datagrams.IsBlocked = true;

        _busy.Handle.TrySend(new byte[10_000]);
        light.Handle.TrySend([1]);
        _node.Platform.Settle();

        DataBytes(_busy).Should().BeInRange(1, 4_000);
        DataBytes(light).Should().BePositive();

        _node.Platform.Datagrams.IsBlocked = false;
        _node.Platform.Settle();

        DataBytes(_busy).Should().BeGreaterThan(6_000);
        _busy.Handle.GetStatistics().Retransmissions.Should().Be(0);
    }

    [Fact]
    public void Held_datagram_is_offered_again_though_nothing_else_is_sent()
    {
        _node.Platform.Datagrams.IsBlocked = true;
        _busy.Send(Frame.Ping);
        int flushes = _node.Platform.Datagrams.Flushes;

        _node.Platform.Advance(10 * Time.Millisecond);

        _node.Platform.Datagrams.Flushes.Should().BeGreaterThan(flushes);
    }

    [Fact]
    public void Send_errors_are_counted()
    {
        _node.Platform.Datagrams.SendErrors = 3;

        _busy.Send(Frame.Ping);

        _node.Node.Counters.SendErrors().Should().Be(3);
    }

    private static int DataBytes(RawPeer peer) =>
        peer.Receive().Where(frame => frame.Type == FrameType.Data).Sum(frame => frame.Body.Length);
}
