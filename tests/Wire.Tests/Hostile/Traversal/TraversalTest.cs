using System.Net;
using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Hostile.Traversal;

/// <summary>The base of tests whose mock node and peers are not on loopback, where the node trusts more.</summary>
public abstract class TraversalTest : IDisposable
{
    /// <summary>A host that has nothing to do with any node.</summary>
    internal static readonly Endpoint Stranger = At("203.0.113.9:9000");

    internal MockNode Node { get; private set; }

    /// <summary>All datagrams to the stranger's host, on any port.</summary>
    internal List<Datagram> SentToStranger => Node.Sent.FindAll(sent => sent.Remote.Host == Stranger.Host);

    internal List<MockStream> SocketsToStranger => Node.Platform.Streams.FindAll(socket => socket.Remote.Host == Stranger.Host);

    public void Dispose()
    {
        Node?.Dispose();
        GC.SuppressFinalize(this);
    }

    internal static Endpoint At(string text) => Endpoint.From(IPEndPoint.Parse(text));

    internal static NodeAddress AddressOf(int number) =>
        new(NodeId.FromPublicKey(MockNode.KeyOf(number).PublicKey), At($"198.51.100.{number}:9000"));

    internal static IEnumerable<Candidate> StrangersPorts(int count, bool areMapped = false) =>
        Enumerable.Range(1, count).Select(port => new Candidate(Stranger with { Port = (ushort)port }, areMapped));

    internal static byte[] To(RawPeer far, byte[] packet) => Frame.Relay(FrameType.RelayTo, far.Id, default, packet);

    internal static List<Frame> Relayed(RawPeer peer) => peer.Receive().FindAll(frame => frame.Type == FrameType.RelayFrom);

    internal void Start(WireOptions options = null, string at = "192.0.2.1:9000", params string[] addresses) =>
        Node = new MockNode(options, at: At(at), addresses: Array.ConvertAll(addresses, At));

    internal RawPeer NewPeer(int number, Features features = Features.Traversal)
    {
        var peer = new RawPeer(Node, number, AddressOf(number).Target);
        peer.Info = peer.Info with { Features = features };
        return peer;
    }

    internal Task<WireNodeHandle> Connect(object target)
    {
        Task<WireNodeHandle> connecting = Node.Node.ConnectAsync(target.ToString());
        Node.Platform.Settle();
        return connecting;
    }

    /// <summary>Has the peer answer the challenges that went to an endpoint, and ack the rest. Returns how many it answered.</summary>
    internal int Answer(RawPeer peer, Endpoint? seenAt = null, Endpoint? via = null)
    {
        Endpoint at = via ?? peer.Endpoint;
        Frame[] challenges = [.. Node.TakeSentTo(at).SelectMany(peer.Open).Where(frame => frame.Type == FrameType.PathChallenge)];
        foreach (Frame challenge in challenges)
        {
            Node.Deliver(at, peer.Seal(Frame.Probe(FrameType.PathResponse, challenge.Body.AsSpan(..8), seenAt ?? Node.Local.Local)));
        }

        Node.Deliver(at, peer.Seal(peer.AckOfEverything()));
        return challenges.Length;
    }

    /// <summary>Lets time pass, and has the peers act every 50 ms.</summary>
    internal void Run(long duration, Action peers)
    {
        for (long end = Node.Platform.Now + duration; Node.Platform.Now < end; peers())
        {
            Node.Platform.Advance(50 * Time.Millisecond);
        }
    }

    /// <summary>Checks that the node's next message for the peer goes to the peer's own endpoint.</summary>
    internal void ShouldReach(RawPeer peer, WireNodeHandle handle)
    {
        handle.TrySendUnreliable([7]).Should().BeTrue();
        Node.Platform.Advance(Time.Millisecond);
        peer.Receive().Should().Contain(frame => frame.Type == FrameType.Unreliable);
        handle.Address.Target.Should().Be(peer.Endpoint);
    }
}
