using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Hostile.Traversal;

/// <summary>What a peer can make a node send, by naming others as its candidates.</summary>
public sealed class CandidateTests : TraversalTest
{
    private readonly RawPeer _peer;

    public CandidateTests()
    {
        Start(options: null, at: "[::]:9000", "192.0.2.1");
        _peer = NewPeer(1, Features.Traversal | Features.AcceptsSockets).Associate();
    }

    [Theory]
    [InlineData(1, 1, 2, 1)]
    [InlineData(8, 1, 2, 8)]
    [InlineData(8, 1, 0, 8)]
    [InlineData(8, 1, 127, 8)]
    [InlineData(50, 1, 2, 8)]
    [InlineData(1, 40, 0, 1)]
    [InlineData(8, 7, 1, 8)]
    public void Packet_earns_one_challenge_for_each_of_its_first_candidates(int candidates, int frames, byte step, int challenges)
    {
        byte[] frame = Frame.Candidates(step, StrangersPorts(candidates, areMapped: true));
        byte[] packet = _peer.Seal([.. Enumerable.Repeat(frame, frames).SelectMany(bytes => bytes)]);

        Node.Deliver(_peer.Endpoint, packet);
        Node.Platform.Advance(60 * Time.Second);

        SentToStranger.SelectMany(sent => _peer.Open(sent.Bytes)).Select(sent => sent.Type)
            .Should().Equal(Enumerable.Repeat(FrameType.PathChallenge, challenges));
        SentToStranger.Sum(sent => sent.Bytes.Length).Should().BeLessThanOrEqualTo(3 * packet.Length);
        _peer.Receive().Should().ContainSingle(sent => sent.Type == FrameType.Candidates);
    }

    [Fact]
    public void Packet_that_also_forges_its_source_stays_within_three_times_its_size()
    {
        byte[] packet = _peer.Seal(Frame.Candidates(2, StrangersPorts(CandidatesFrame.MaxCandidates)));

        Node.Deliver(Stranger, packet);
        Node.Platform.Advance(60 * Time.Second);

        SentToStranger.Should().HaveCount(CandidatesFrame.MaxCandidates + 1);
        SentToStranger.Sum(sent => sent.Bytes.Length).Should().BeLessThanOrEqualTo(3 * packet.Length);
    }

    [Theory]
    [InlineData(0)]
    [InlineData(2)]
    public void Flood_of_frames_earns_128_challenges_a_second_and_a_burst_of_as_many(byte step)
    {
        byte[] frame = Frame.Candidates(step, StrangersPorts(8, areMapped: true));

        for (int milliseconds = 0; milliseconds < 3_000; milliseconds += 5)
        {
            _peer.Send(frame);
            Node.Platform.Advance(5 * Time.Millisecond);
        }

        SentToStranger.Count.Should().BeInRange(3 * 128, 4 * 128);
    }

    [Theory]
    [InlineData(0, true, "203.0.113.9:1", 2)]
    [InlineData(1, true, "203.0.113.9:1", 3)]
    [InlineData(2, true, "203.0.113.9:1", null)]
    [InlineData(0, false, "203.0.113.9:1", null)]
    [InlineData(0, true, "[2001:db8::9]:1", null)]
    public void Only_the_first_challenges_to_an_IPv4_NAT_have_a_hop_limit(byte step, bool isMapped, string at, int? hopLimit)
    {
        _peer.Send(Frame.Candidates(step, new Candidate(At(at), isMapped)));
        Node.Platform.Advance(Time.Second);

        Node.Sent.Should().ContainSingle(sent => sent.Remote == At(at)).Which.HopLimit.Should().Be(hopLimit);
    }

    [Theory]
    [InlineData("224.0.0.1:9000")]
    [InlineData("239.255.255.250:9000")]
    [InlineData("[ff02::1]:9000")]
    [InlineData("255.255.255.255:9000")]
    [InlineData("0.0.0.0:9000")]
    [InlineData("[::]:9000")]
    [InlineData("127.0.0.1:9001")]
    [InlineData("127.8.8.8:9001")]
    [InlineData("[::1]:9001")]
    [InlineData("169.254.1.1:9000")]
    [InlineData("[fe80::1]:9000")]
    [InlineData("203.0.113.8:0")]
    [InlineData("192.0.2.1:9000")]
    public void Candidate_that_is_no_other_hosts_endpoint_is_not_challenged(string at)
    {
        foreach (byte step in (byte[])[0, 2])
        {
            _peer.Send(Frame.Candidates(step, new Candidate(At(at), IsMapped: true), new Candidate(Stranger, IsMapped: true)));
        }

        Node.Platform.Advance(Time.Second);

        Node.Sent.Select(sent => sent.Remote).Distinct().Order().Should().Equal(_peer.Endpoint, Stranger);
    }

    [Fact]
    public void Candidate_that_is_listed_many_times_is_challenged_once()
    {
        _peer.Send(Frame.Candidates(2, Enumerable.Range(0, 8).Select(index => new Candidate(Stranger, index % 2 == 0))));
        Node.Platform.Advance(Time.Second);

        SentToStranger.Should().ContainSingle();
    }

    [Fact]
    public void Silent_candidate_gets_no_message_dial_or_socket_even_when_the_peer_falls_silent()
    {
        WireNodeHandle handle = _peer.Handle;
        _peer.Send(Frame.Candidates(2, new Candidate(Stranger, IsMapped: false)));

        handle.KeepAlive = true;
        handle.TrySend(new byte[100_000]).Should().BeTrue();
        Node.Platform.Advance(60 * Time.Second);

        (handle.Liveness, handle.Address.Target).Should().Be((Liveness.Dead, _peer.Endpoint));
        SentToStranger.Should().ContainSingle();
        Node.Platform.Streams.Should().NotBeEmpty().And.OnlyContain(socket => socket.Remote == _peer.Endpoint);
    }

    [Fact]
    public void Frame_is_skipped_from_a_version_1_peer_on_a_socket_and_as_a_reply_to_nothing()
    {
        byte[] frame = Frame.Candidates(2, StrangersPorts(1));
        RawPeer old = NewPeer(2, Features.None).Associate();
        _peer.OpenSocket().Should().BeTrue();

        old.Send(frame);
        _peer.Send(frame, bySocket: true);
        for (byte step = 0; step < 8; step++)
        {
            _peer.Send(Frame.Of(FrameType.Candidates, [], new CandidatesFrame(0, step, IsReply: true, [.. StrangersPorts(1)]).ToBytes()));
        }

        Node.Platform.Advance(Time.Second);

        SentToStranger.Should().BeEmpty();
        Node.ShouldServe(old);
        Node.ShouldServe(_peer);
    }

    [Fact]
    public void Frame_without_its_round_and_step_is_a_violation()
    {
        _peer.Send(Frame.Of(FrameType.Candidates, [], [1]));

        _peer.IsAssociated.Should().BeFalse();
    }
}
