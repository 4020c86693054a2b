using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Security;
using Wire.Sockets;
using Wire.Streams;
using Wire.Tests.Harness;
using Wire.Tests.Hostile;

namespace Wire.Tests.Sockets;

/// <summary>Two carriers joined by hand, with no node and no streams.</summary>
public sealed class SocketCarrierTests : IDisposable
{
    private readonly End _near;
    private readonly End _far;

    public SocketCarrierTests()
    {
        (SessionSecrets near, SessionSecrets far) = Bench.SharedSecrets();
        (_near, _far) = (new End(near), new End(far));
    }

    public void Dispose()
    {
        _near.Carrier.Dispose();
        _far.Carrier.Dispose();
    }

    [Fact]
    public void Data_draws_a_status_within_the_ack_delay()
    {
        _far.Carrier.Send(now: 0);
        _near.HasOneChunk = true;

        _near.SendTo(_far, now: 10);

        _far.Frames.Should().Equal(FrameType.Status, FrameType.Data);
        _far.Carrier.Send(now: 10).Should().Be(10 + RoundTrip.MaxAckDelay);
    }

    [Fact]
    public void Socket_counts_as_stalled_from_its_ping_to_the_pong()
    {
        _near.Carrier.RequestAck();

        _near.SendTo(_far, now: 10);
        _near.Carrier.StalledSince.Should().Be(10);

        _far.SendTo(_near, now: 20);
        _near.Carrier.StalledSince.Should().Be(Time.Never);
    }

    [Fact]
    public void Packet_out_of_its_place_is_not_authentic()
    {
        _near.Carrier.Send(now: 0);
        _near.Stream.TakePacket();
        _near.Carrier.Finish(disconnect: true);

        _far.Carrier.OnPacket(_near.Stream.TakePacket(), now: 0).Should().BeFalse();
        _far.Carrier.DisconnectArrived.Should().BeFalse();
    }

    private sealed class End : ISocketAssociation, ISocketSource, ISocketOwner
    {
        public End(SessionSecrets secrets)
        {
            const int KeyLifetime = PacketSealer.DefaultKeyLifetimeLog2;
            var bench = new Bench();
            var self = new NodeAddress(default, Stream.Remote);
            Greetings = new Greetings(bench.Platform, self, default, 7, secrets) { PeerKeyLifetimeLog2 = KeyLifetime };
            var socket = new FramedSocket(bench.Context, Stream, this, Stream.Remote, isConnected: true);
            Carrier = new SocketCarrier(this, socket, salt: [1], KeyLifetime, now: 0);
        }

        public MockStream Stream { get; } = new(MockNode.EndpointOf(1));

        public SocketCarrier Carrier { get; }

        public bool HasOneChunk { get; set; }

        public List<FrameType> Frames { get; } = [];

        public Greetings Greetings { get; }

        public ISocketSource Source => this;

        public RoundTrip RoundTrip { get; } = new(Time.Millisecond);

        public bool HasEnded => false;

        public bool IsMidMessage => false;

        public bool HasChunks => HasOneChunk;

        public long PathBytes => 0;

        public bool HasQueued => HasOneChunk;

        public void SendTo(End other, long now)
        {
            Carrier.Send(now);
            while (Stream.TakePacket() is { } packet)
            {
                other.Carrier.OnPacket(packet, now).Should().BeTrue();
            }
        }

        public bool HasUnreliable(long now) => false;

        public bool IsDelivered(in Chunk chunk) => false;

        public bool TryWriteChunk(ref FrameWriter writer, out Chunk chunk)
        {
            chunk = default;
            if (!HasOneChunk)
            {
                return false;
            }

            writer.WriteFrame(FrameType.Data, 0, 0);
            HasOneChunk = false;
            return true;
        }

        public void WriteUnreliable(ref FrameWriter writer) => throw new NotSupportedException();

        public void WriteRepeatedFrames(ref FrameWriter writer) => writer.WriteFrame(FrameType.Status, 0, 0, 0);

        public void WriteCloseFrame(ref FrameWriter writer, CloseReason reason) => writer.WriteFrame(FrameType.Close, (long)reason);

        public void OnSocketFrame(FrameType type, ref FrameReader frame, long now) => Frames.Add(type);

        public void OnAuthenticPacket(long now)
        {
        }

        public void OnViolation(PeerViolationException violation) => throw violation;

        public void OnFault(Exception exception) => throw exception;

        public bool IsOnlyCarrier(long now) => throw new NotSupportedException();

        public void OnHello(FramedSocket socket, HelloMessage hello, long now) => throw new NotSupportedException();

        public void OnSocketOpened(SocketCarrier socket, long now) => throw new NotSupportedException();

        public void OnSocketDraining() => throw new NotSupportedException();

        public void OnSocketClosed() => throw new NotSupportedException();

        public void OnPacket(FramedSocket socket, Span<byte> packet, long now) => throw new NotSupportedException();

        public void OnChanged(FramedSocket socket) => throw new NotSupportedException();
    }
}
