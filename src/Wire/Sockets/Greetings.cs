using Wire.Associations;
using Wire.Protocol;

namespace Wire.Sockets;

/// <summary>An association's socket greetings: their sequence numbers, their seals, and the tie-break.</summary>
internal sealed class Greetings(LocalNode node, Handshake handshake)
{
    private readonly long _associationId = handshake.Id;
    private long _sequence;
    private long _peerSequence;

    public Security.SessionSecrets Secrets { get; } = handshake.Secrets;

    public HelloMessage SendHello(FramedSocket socket, bool isOnlyPath)
    {
        var hello = new HelloMessage(NewRandom(), ++_sequence, node.Address.Target, isOnlyPath);
        socket.Send(hello.Seal(_associationId, Secrets));
        return hello;
    }

    /// <summary>False for a hello that was recorded and played again, or that has already lost to another socket.</summary>
    public bool TryTake(HelloMessage hello)
    {
        bool fresh = hello.Sequence > _peerSequence;
        _peerSequence = Math.Max(_peerSequence, hello.Sequence);
        return fresh;
    }

    public HelloResponseMessage Answer(FramedSocket socket, HelloMessage hello, HelloAnswer answer)
    {
        var response = new HelloResponseMessage(NewRandom(), _sequence, node.Address.Target, answer);
        socket.Send(response.Seal(_associationId, Secrets, hello));
        return response;
    }

    public void OnAccepted(HelloResponseMessage response) => _peerSequence = Math.Max(_peerSequence, response.Sequence);

    /// <summary>When both sides connect at once, the lower address keeps its socket. Both compare what the hellos carry.</summary>
    public bool KeepsOwnSocket(HelloMessage theirs, NodeId theirId) =>
        node.Address.Target.CompareTo(theirs.Endpoint) is not 0 and int order ? order < 0 : node.Id < theirId;

    private byte[] NewRandom()
    {
        byte[] random = new byte[Greeting.RandomSize];
        node.Platform.FillRandom(random);
        return random;
    }
}
