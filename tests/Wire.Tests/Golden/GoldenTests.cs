using Wire.Datagrams;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Sockets;
using Wire.Tests.Hostile;

namespace Wire.Tests.Golden;

/// <summary>
/// Version 1's bytes. A failure here means that released nodes would not understand this one: mend the code, never the
/// bytes.
/// </summary>
public sealed class GoldenTests
{
    private const string TraversalScript = "traversal.txt";

    private static readonly string[] ScriptNames =
        ["answer.txt", "answer-secret.txt", "dial.txt", "dial-secret.txt", "idle.txt", "refusals.txt", "relay.txt", "restart.txt"];

    private static readonly string[] ChannelScriptNames = ["services.txt", "streams.txt"];

    public static TheoryData<string> Scripts => [.. ScriptNames];

    public static TheoryData<string> ChannelScripts => [.. ChannelScriptNames];

    [Theory]
    [MemberData(nameof(Scripts))]
    public void Node_reads_and_writes_the_bytes_of_version_1(string script) => Conversation.Play(script);

    [Theory]
    [InlineData("early-answer.txt")]
    [InlineData("early-crossed.txt")]
    [InlineData("early-dial.txt")]
    public void Node_reads_and_writes_the_bytes_of_early_data(string script) => Conversation.Play(script);

    [Theory]
    [MemberData(nameof(ChannelScripts))]
    public void Node_reads_and_writes_the_bytes_of_streams_and_services(string script) => Conversation.Play(script);

    [Fact]
    public void Node_reads_and_writes_the_bytes_of_traversal() => Conversation.Play(TraversalScript);

    [Fact]
    public void Scripts_have_the_node_write_every_type_of_packet_and_frame()
    {
        string[] scripts = [.. ScriptNames, .. ChannelScriptNames, TraversalScript];
        string[][] steps = [.. scripts.SelectMany(Conversation.Read).Select(step => step.Words)];
        var frames = steps.Where(words => words[0] == "frame").Select(words => (FrameType)Convert.ToByte(words[2], 16));
        var packets = steps
            .Where(words => words[0] == "out")
            .Select(words => (PacketType)Convert.ToByte(words[words[1] == NodeOutput.Tcp ? 4 : 2], 16));

        frames.Distinct().Order().Should().Equal(Enum.GetValues<FrameType>());
        packets.Append(PacketType.Transport).Distinct().Order().Should().Equal(Enum.GetValues<PacketType>());
    }

    /// <summary>A script cannot say this, since it does not know how the node numbers its packets.</summary>
    [Fact]
    public void Ack_confirms_exactly_the_packets_in_its_ranges()
    {
        var missing = new MissingPackets();
        var transmission = new TransmissionManager(missing, new MockPlatform(seed: 1), new RoundTrip(1_000), 1_200);
        for (int number = 290; number <= 301; number++)
        {
            transmission.OnSent(new SentPacket { Number = number, Size = 100 });
        }

        // Largest 300, delay 7, then 299 to 300, 294 to 296, and 291.
        var frame = new FrameReader([0xAC, 0x02, 7, 1, 3, 2, 3, 0]);
        transmission.OnAck(ref frame, 302, 1_000);
        transmission.Abandon();

        missing.Numbers.Should().Equal(290, 292, 293, 297, 298, 301);
    }

    [Fact]
    public void Limits_that_both_sides_assume_keep_their_values()
    {
        (StreamLayout.Count, StreamLayout.Replies, StreamLayout.Allowance, StreamLayout.MaxUnreliableSize)
            .Should().Be((9, 8, 32_768, 1_024));
        (Packet.MaxHandshakeSize, FirstFlight.MinSize, Packet.MaxNumber).Should().Be((1_024, 171, 0x3FFF_FFFF_FFFF_FFFF));
        (SocketChannelWriter.MaxBodySize, RelayFrame.MaxPacketSize, AckTracker.MaxRanges).Should().Be((65_536, 1_120, 32));
        (ChannelLimits.Backlog, ChannelLimits.Services, ServiceName.MaxSize, TracePrefix.MaxSize, Notice.MaxTextSize)
            .Should().Be((128, 1_024, 64, 539, 1_024));
        (RelayFrame.MaxLargePacketSize, CandidatesFrame.MaxCandidates).Should().Be((8_872, 8));
    }

    [Theory]
    [InlineData(0, false)]
    [InlineData(1, true)]
    [InlineData(22, true)]
    [InlineData(23, false)]
    public void Node_info_is_taken_only_with_a_key_lifetime_from_1_to_22(byte lifetime, bool taken)
    {
        byte[] bytes = new byte[71];
        (bytes[32], bytes[50]) = (lifetime, 1);

        NodeInfo.TryRead(bytes, out _).Should().Be(taken);
    }

    [Fact]
    public void Codes_keep_their_numbers()
    {
        Numbers(Outcome.Accepted, Outcome.StillAssociated, Outcome.NotAdmitted, Outcome.Full, Outcome.Stopping)
            .Should().Equal(0, 1, 2, 3, 4);
        Numbers(CloseReason.Idle, CloseReason.Leaving, CloseReason.GaveUp, CloseReason.Violation).Should().Equal(0, 1, 2, 3);
        Numbers(HelloAnswer.Accepted, HelloAnswer.Busy, HelloAnswer.Duplicate).Should().Equal(0, 1, 2);

        static IEnumerable<int> Numbers(params Enum[] codes) => codes.Select(code => ((IConvertible)code).ToInt32(null));
    }

    private sealed class MissingPackets : ITransmissionListener
    {
        public SortedSet<long> Numbers { get; } = [];

        public void OnMissing(in SentPacket packet) => Numbers.Add(packet.Number);

        public void OnLost()
        {
        }

        public void OnRoundTrip(long sentAt, long roundTrip)
        {
        }
    }
}
