using Wire.Platform;
using Wire.Protocol;
using Wire.Security;

namespace Wire.Sockets;

/// <summary>An association's socket greetings: their sequence numbers, their seals, and the tie-break.</summary>
internal sealed class Greetings(
    IPlatform platform, NodeAddress self, NodeId peerId, long associationId, SessionSecrets secrets)
{
    private long _sequence;
    private long _peerSequence;

    public SessionSecrets Secrets => secrets;

    /// <summary>The peer seals 2 to this power packets with one key.</summary>
    public required int PeerKeyLifetimeLog2 { get; init; }

    public HelloMessage SendHello(FramedSocket socket, bool isOnlyPath)
    {
        var hello = new HelloMessage(NewRandom(), ++_sequence, self.Target, isOnlyPath);
        socket.Send(hello.Seal(associationId, Secrets));
        return hello;
    }

    /// <summary>False for a Hello that is replayed, or that has already lost to another socket.</summary>
    public bool TryTake(HelloMessage hello)
    {
        bool fresh = hello.Sequence > _peerSequence;
        _peerSequence = Math.Max(_peerSequence, hello.Sequence);
        return fresh;
    }

    public HelloResponseMessage Answer(FramedSocket socket, HelloMessage hello, HelloAnswer answer)
    {
        var response = new HelloResponseMessage(NewRandom(), _sequence, self.Target, answer);
        socket.Send(response.Seal(associationId, Secrets, hello));
        return response;
    }

    public void OnAccepted(HelloResponseMessage response) => _peerSequence = Math.Max(_peerSequence, response.Sequence);

    /// <summary>
    /// When both sides connect at once, the lower address keeps its socket. Both compare what the hellos carry.
    /// </summary>
    public bool KeepsOwnSocket(HelloMessage theirs) =>
        self.Target.CompareTo(theirs.Endpoint) is not 0 and int order ? order < 0 : self.Id < peerId;

    private byte[] NewRandom()
    {
        byte[] random = new byte[Greeting.RandomSize];
        platform.FillRandom(random);
        return random;
    }
}
