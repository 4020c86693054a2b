using System.Reflection;
using System.Security.Cryptography;
using Wire.Datagrams;
using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Security;
using Wire.Streams;
using Wire.Tests.Harness;
using Wire.Tests.Hostile;

namespace Wire.Tests.Datagrams;

/// <summary>Two carriers joined by hand, with no node and no streams.</summary>
public sealed class DatagramCarrierTests : IDisposable
{
    private readonly End _near;
    private readonly End _far;

    public DatagramCarrierTests()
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
    public void Only_the_chunk_of_a_lost_packet_is_sent_again()
    {
        _near.ChunksLeft = 6;
        byte[][] packets = _near.Run(now: 0);

        _far.Receive(packets.Where((_, index) => index != 1), now: 500);
        _near.Receive(_far.Run(now: 500), now: 1_000);

        _far.Offsets.Should().Equal(0, 2, 3, 4, 5);
        _near.Resent.Should().Equal(1);
    }

    [Fact]
    public void Replayed_and_damaged_packets_reach_no_listener()
    {
        _near.ChunksLeft = 2;
        byte[][] packets = _near.Run(now: 0);

        _far.Receive([packets[0], packets[0], packets[1].WithBitFlipped(200)], now: 500);

        _far.Offsets.Should().Equal(0);
    }

    [Fact]
    public void Path_falls_quiet_without_acknowledgements_and_recovers_with_one()
    {
        byte[][] ping = _near.Run(now: 0);
        long quietAt = _near.Carrier.QuietAt;
        quietAt.Should().BeInRange(Time.Millisecond, Time.Second);

        _far.Receive(ping, quietAt);
        _near.Receive(_far.Run(quietAt), quietAt);

        _near.Carrier.IsQuiet(quietAt).Should().BeFalse();
    }

    [Theory]
    [InlineData(1_200, false)]
    [InlineData(1_201, true)]
    public void Backlog_above_one_packet_tries_a_larger_size_and_the_tail_probe_still_repeats_data(int backlog, bool probes)
    {
        (_near.ChunksLeft, _near.Backlog) = (2, backlog);
        _near.Run(now: 0).Any(packet => packet.Length > 1_200).Should().Be(probes);

        _near.Run(_near.Carrier.Run(now: 0));

        _near.Resent.Should().Equal(0);
    }

    [Fact]
    public void Keys_are_freed_after_five_idle_seconds_and_come_back()
    {
        _far.Receive(_near.Run(now: 0), now: 0);
        _near.Receive(_far.Run(now: 0), now: 0);
        _near.Carrier.Run(now: 0).Should().Be(5 * Time.Second);
        KeysIn(_near.Carrier).Should().Be(2);

        _near.Carrier.Run(5 * Time.Second).Should().Be(Time.Never);

        KeysIn(_near.Carrier).Should().Be(0);
        (_near.ChunksLeft, _far.ChunksLeft) = (1, 1);
        _far.Receive(_near.Run(6 * Time.Second), 6 * Time.Second);
        _near.Receive(_far.Run(6 * Time.Second), 6 * Time.Second);
        _near.Offsets.Concat(_far.Offsets).Should().Equal(0, 0);

        static int KeysIn(object holder) => holder.GetType().GetFields(BindingFlags.Instance | BindingFlags.NonPublic)
            .Select(field => field.GetValue(holder))
            .Sum(part => part switch
            {
                AesGcm or ValueTuple<long, AesGcm> { Item2: not null } => 1,
                PacketSealer or PacketOpener => KeysIn(part),
                _ => 0,
            });
    }

    /// <summary>Sends chunks that each fill a packet, and whose offsets count up from 0.</summary>
    private sealed class End : IDatagramSource, IDatagramListener
    {
        private static readonly NetworkPath Path = NetworkPath.To(MockNode.EndpointOf(1));

        private readonly Bench _bench = new();
        private long _nextOffset;

        public End(SessionSecrets secrets)
        {
            var start = new DatagramStart(7, secrets, PacketSealer.DefaultKeyLifetimeLog2, Path, 0, Time.Millisecond);
            var socket = new DatagramManager(_bench.Context, _bench.Platform.Datagrams);
            Carrier = new DatagramCarrier(_bench.Context, socket, start, this, new TrafficCounters(), _bench.Task);
            Carrier.SetSource(this);
        }

        public DatagramCarrier Carrier { get; }

        public int ChunksLeft { get; set; }

        public List<long> Offsets { get; } = [];

        public List<long> Resent { get; } = [];

        public bool IsStandby => false;

        public bool HasChunks => ChunksLeft > 0;

        public long Backlog { get; set; }

        public bool HasEnded => false;

        public bool WasPacketTurnedAway => false;

        public byte[][] Run(long now)
        {
            Carrier.Run(now);
            byte[][] packets = [.. _bench.Platform.Datagrams.Sent.Select(datagram => datagram.Bytes)];
            _bench.Platform.Datagrams.Sent.Clear();
            return packets;
        }

        public void Receive(IEnumerable<byte[]> packets, long now)
        {
            foreach (byte[] packet in packets)
            {
                Carrier.OnPacket([.. packet], Path, now);
            }
        }

        public bool TryWriteChunk(ref FrameWriter writer, out Chunk chunk)
        {
            chunk = new Chunk(0, _nextOffset, 1);
            if (!HasChunks || writer.Room < 100)
            {
                return false;
            }

            ChunksLeft--;
            writer.WriteFrame(FrameType.Data, _nextOffset++);
            writer.PadToEnd();
            return true;
        }

        public void MarkLost(in Chunk chunk) => Resent.Add(chunk.Offset);

        public void OnTurnedAway()
        {
        }

        public void OnFrame(FrameType type, ref FrameReader frame, in NetworkPath path, long now)
        {
            if (type == FrameType.Data)
            {
                Offsets.Add(frame.ReadNumber());
            }
        }

        public bool HasUnreliable(long now) => false;

        public bool WriteUnreliable(ref FrameWriter writer) => false;

        public void DropNextUnreliable() => throw new NotSupportedException();

        public void OnViolation(PeerViolationException violation) => throw violation;

        public void WriteClose(ref FrameWriter writer, CloseReason reason) => throw new NotSupportedException();

        public void WriteRepeatedFrames(ref FrameWriter writer)
        {
        }

        public void OnAuthenticPacket(long now)
        {
        }

        public void OnNewestPacket(in NetworkPath path, bool isProbe, long now)
        {
        }

        public void OnRoundTrip(long sentAt, long roundTrip)
        {
        }
    }
}
