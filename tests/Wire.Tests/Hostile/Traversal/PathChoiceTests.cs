using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Hostile.Traversal;

/// <summary>Which of two direct paths wins. A simulated link has one delay for all of a host's addresses.</summary>
public sealed class PathChoiceTests : TraversalTest
{
    private static readonly Endpoint Second = At("203.0.113.20:9000");

    [Theory]
    [InlineData(true, 60, 10, true)]
    [InlineData(true, 60, 45, false)]
    [InlineData(true, 2, 1, false)]
    [InlineData(false, 60, 10, false)]
    public void Initiator_moves_to_a_punched_path_that_is_much_quicker(bool isInitiator, int firstMs, int secondMs, bool moves)
    {
        Start();
        RawPeer peer = NewPeer(1);
        WireNodeHandle handle = peer.Handle;
        if (isInitiator)
        {
            _ = Connect(AddressOf(1));
            peer.AcceptDial();
        }
        else
        {
            peer.Associate();
        }

        Node.Platform.Advance(firstMs * Time.Millisecond);
        Answer(peer);
        peer.Send(Frame.Candidates(step: 2, new Candidate(Second, IsMapped: false)));
        while (!Node.Sent.Exists(sent => sent.Remote == Second))
        {
            Node.Platform.Advance(Time.Millisecond / 10);
        }

        Node.Platform.Advance(secondMs * Time.Millisecond);
        Frame challenge = Node.TakeSentTo(Second).SelectMany(peer.Open).Single();
        Node.Deliver(Second, peer.Seal(Frame.Probe(FrameType.PathResponse, challenge.Body.AsSpan(..8), Node.Local.Local)));

        handle.Route.EndPoint.Should().Be((moves ? Second : peer.Endpoint).ToIPEndPoint());
    }
}
