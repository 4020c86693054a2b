using CsCheck;
using Wire.Datagrams;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Tests.Hostile;

namespace Wire.Tests.Datagrams;

public sealed class AcknowledgementTests
{
    private static readonly Gen<long> Origins = Gen.OneOf(Gen.Const(0L), Gen.Const((1L << 32) - 20), Gen.Const(Packet.MaxNumber - 1_000));

    [Fact]
    public void Sender_finds_exactly_the_packets_that_were_lost() =>
        Gen.Select(Origins, Gen.Bool.Array[1, 300], Gen.Int[1, 30]).ForAll(input =>
        {
            var (origin, arrives, ackEvery) = input;
            var path = new Path(origin);
            foreach ((int index, bool arrived) in arrives.Index())
            {
                path.Send(arrived);
                if (index % ackEvery == 0)
                {
                    path.Acknowledge();
                }
            }

            path.Finish();
            Assert.Equal(
                arrives.Index().Where(packet => !packet.Item).Select(packet => origin + packet.Index), path.Missing);
        });

    [Fact]
    public void No_lost_packet_goes_unnoticed_whatever_is_reordered_and_whichever_acknowledgements_are_lost() =>
        Gen.Select(Origins, Gen.Int[0, 9].Array[1, 400]).ForAll(input =>
        {
            var path = new Path(input.Item1);
            List<long> delayed = [];
            foreach (int action in input.Item2)
            {
                if (action < 7)
                {
                    long number = path.Send(arrives: action < 4);
                    delayed.AddRange(action < 4 ? [] : [number]);
                }
                else if (action == 7 && delayed.Count > 0)
                {
                    path.Arrive(delayed[delayed.Count / 2]);
                    delayed.RemoveAt(delayed.Count / 2);
                }
                else
                {
                    path.Acknowledge(arrives: action == 8);
                }
            }

            path.Finish(afterReordering: true);
            Assert.Empty(delayed.Except(path.Missing));
            Assert.Distinct(path.Missing);
        });

    [Fact]
    public void Any_numbers_in_an_acknowledgement_leave_the_sender_working() =>
        Gen.Select(Gen.Long[0, 19], Gen.OneOf(Gen.Long[0, 5], Gen.Long[0, Packet.MaxNumber]).Array[0, 70]).ForAll(input =>
        {
            var path = new Path(0);
            Enumerable.Range(0, 20).ToList().ForEach(_ => path.Send(arrives: true));

            Exception error = Record.Exception(() => path.Hear(Frame.Of(FrameType.Ack, [input.Item1, .. input.Item2])));

            Assert.True(error is null or PeerViolationException);
            path.Finish(afterReordering: true);
        });

    private sealed class Path : ITransmissionListener
    {
        private readonly AckTracker _receiver = new();
        private readonly TransmissionManager _sender;
        private long _next;
        private long _now;

        public Path(long origin)
        {
            _sender = new TransmissionManager(this, new MockPlatform(seed: 1), new RoundTrip(Time.Millisecond), PathMtu.Initial);
            _next = origin;
        }

        public List<long> Missing { get; } = [];

        public long Send(bool arrives)
        {
            _sender.OnSent(new SentPacket { Number = _next, SentAt = _now += 10, Size = 1_000 });
            if (arrives)
            {
                Arrive(_next);
            }

            return _next++;
        }

        public void Arrive(long number) => _receiver.Add(number, wantsAck: true, wantsAckNow: false, _now);

        public void Acknowledge(bool arrives = true)
        {
            byte[] packet = new byte[PathMtu.Floor - Packet.TransportOverhead];
            var writer = new FrameWriter(packet);
            _receiver.Write(ref writer, _now);
            Hear(packet[..(arrives ? writer.Length : 0)]);
        }

        public void Hear(byte[] frames)
        {
            if (new FrameReader(frames).TryReadFrame(out _, out FrameReader frame))
            {
                _sender.OnAck(ref frame, _next, _now += 10);
            }
        }

        /// <summary>Enough packets get through for all earlier ones to be judged.</summary>
        /// <param name="afterReordering">The sender then goes by time alone, so it gets that too.</param>
        public void Finish(bool afterReordering = false)
        {
            _now += afterReordering ? Time.Second : 0;
            Enumerable.Range(0, 3).ToList().ForEach(_ => Send(arrives: true));
            Acknowledge();
            Assert.False(_sender.HasInFlight);
            Assert.NotEqual(Time.Never, _sender.SendAt);
        }

        public void OnMissing(in SentPacket packet) => Missing.Add(packet.Number);

        public void OnLost()
        {
        }

        public void OnRoundTrip(long sentAt, long roundTrip) => Assert.InRange(roundTrip, 0, _now);
    }
}
