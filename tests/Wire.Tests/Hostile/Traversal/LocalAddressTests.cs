using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Hostile.Traversal;

/// <summary>What a node tells of its own addresses, with and without <see cref="WireOptions.ShareLocalAddresses"/>.</summary>
public sealed class LocalAddressTests : TraversalTest
{
    private const string Home = "10.7.7.7:9000";
    private const string SecondNetwork = "172.17.0.1:9000";
    private const Features Full = Features.Traversal | Features.AcceptsSockets;

    private static readonly Endpoint Router = At("192.0.2.1:4000");

    [Theory]
    [InlineData(true, null, Home)]
    [InlineData(false, null, "[::]:9000")]
    [InlineData(false, "192.0.2.1:443", "192.0.2.1:443")]
    public void Both_flights_and_both_greetings_tell_only_what_is_allowed(bool shares, string? advertise, string told)
    {
        Start(new WireOptions { ShareLocalAddresses = shares, Advertise = advertise }, Home);
        RawPeer caller = NewPeer(1, Full).Associate(), called = NewPeer(2, Full);
        caller.OpenSocket().Should().BeTrue();
        _ = called.Handle.OpenSocketAsync();
        Node.Platform.Settle();
        Answer(called.AcceptDial(), seenAt: Router);
        called.AnswerSocket(Node.Platform.Streams.Single(socket => socket.IsOutgoing), HelloAnswer.Accepted);

        caller.Told.Concat(called.Told).Should().Equal(Enumerable.Repeat(At(told), 4));
    }

    [Theory]
    [InlineData(true, Home, "192.0.2.1:4000", Home, "192.0.2.1:4000")]
    [InlineData(false, Home, "192.0.2.1:4000", "192.0.2.1:4000")]
    [InlineData(false, Home, Home)]
    [InlineData(false, "192.0.2.1:9000", "192.0.2.1:9000", "192.0.2.1:9000")]

    // A seed on another of the host's networks, or on the host itself, sees an address that is local too.
    [InlineData(false, Home, SecondNetwork)]
    [InlineData(false, Home, "127.0.0.1:9000")]
    public void Ticket_and_candidates_tell_only_what_is_allowed(bool shares, string local, string seenAt, params string[] told)
    {
        StartOnWildcard(new WireOptions { ShareLocalAddresses = shares, Seeds = [AddressOf(1).ToString()] }, local);
        Answer(NewPeer(1).AcceptDial(), At(seenAt));
        RawPeer peer = NewPeer(2).Associate();

        peer.Send(Frame.Candidates(0));

        Node.Node.ObservedEndPoint.Should().Be(At(seenAt).ToIPEndPoint());
        Ticket.TryParse(Node.Node.Ticket, out _).Candidates.Select(candidate => candidate.Endpoint).Should().Equal(told.Select(At));
        var reply = new FrameReader(peer.Receive().Single(frame => frame.Type == FrameType.Candidates).Body);
        CandidatesFrame.Read(ref reply).Candidates.Select(candidate => candidate.Endpoint).Should().Equal(told.Select(At));
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void Frames_to_a_relay_and_through_it_hold_the_address_only_if_it_is_shared(bool shares)
    {
        StartOnWildcard(new WireOptions { ShareLocalAddresses = shares }, Home);
        RawPeer relay = NewPeer(1, Features.Traversal | Features.Relays).Associate(), far = NewPeer(2);
        List<Frame> frames = [];
        byte[][] Carry(byte[] packet)
        {
            relay.Send(Frame.Relay(FrameType.RelayFrom, far.Id, far.Endpoint, packet));
            List<Frame> sent = relay.Receive();
            frames.AddRange(sent);
            foreach (Frame challenge in sent.Where(frame => frame.Type == FrameType.PathChallenge))
            {
                relay.Send(Frame.Probe(FrameType.PathResponse, challenge.Body.AsSpan(..8), At(SecondNetwork)));
            }

            return [.. sent.Where(frame => frame.Type == FrameType.RelayTo).Select(frame => frame.Body[RelayFrame.PrefixSize..])];
        }

        Carry(far.ThirdFlight(Carry(far.FirstFlight()).Single()));
        for (byte step = 0; step < 3; step++)
        {
            frames.AddRange(Carry(far.Seal(Frame.Candidates(step))).SelectMany(far.Open));
        }

        frames.Count(frame => frame.Type == FrameType.Candidates).Should().Be(3);
        foreach (string local in (string[])[Home, SecondNetwork])
        {
            frames.Exists(frame => frame.Body.AsSpan().IndexOf(Frame.Encode(At(local))) >= 0).Should().Be(shares, local);
        }
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void Node_that_tells_no_address_works_with_a_version_1_peer(bool isCaller)
    {
        Start(new WireOptions { ShareLocalAddresses = false }, Home);
        using var old = new MockNode(new WireOptions { IsVersion1 = true }, number: 1, at: At("10.7.7.8:9000"));
        (MockNode caller, MockNode called) = isCaller ? (Node, old) : (old, Node);
        var cable = new Cable(Node, old);

        cable.Send(caller, called, [1]);

        old.Node.GetPeers().Should().ContainSingle().Which.Address.Should().Be(Node.Node.Address);
        cable.Send(called, caller, [2]);
    }

    private void StartOnWildcard(WireOptions options, string local) =>
        Start(options, "0.0.0.0:9000", local.Split(':')[0], SecondNetwork.Split(':')[0]);
}
