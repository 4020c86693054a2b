using Wire.Handshakes;
using Wire.Platform;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Security;

namespace Wire.Tests.Hostile;

/// <summary>
/// A scripted peer: it does the real handshake, and then sends whatever it is told to. It never repeats or acknowledges
/// by itself.
/// </summary>
internal sealed class RawPeer
{
    private readonly MockNode _node;
    private readonly int _number;
    private readonly long[] _offsets = new long[StreamLayout.Count];
    private NoiseHandshake _noise;
    private PacketOpener _opener;
    private PacketSealer _socketSealer;
    private PacketOpener _socketOpener;
    private long _nextOnSocket;
    private long _hellos;
    private long _runStart;

    public RawPeer(MockNode node, int number = 1, Endpoint? at = null)
    {
        (_node, _number, DialId) = (node, number, number);
        Endpoint = at ?? MockNode.EndpointOf(number);
        Id = NodeId.FromPublicKey(Key.PublicKey);
        Info = new NodeInfo(
            Features.AcceptsSockets,
            Epoch: 1,
            Generation: 1,
            0,
            1 << 20,
            PacketSealer.DefaultKeyLifetimeLog2,
            Endpoint,
            Id);
    }

    public NodeId Id { get; }

    public Endpoint Endpoint { get; }

    public NodeInfo Info { get; set; }

    public long DialId { get; set; }

    public long AssociationId { get; private set; }

    public SessionSecrets Secrets { get; private set; }

    public PacketSealer Sealer { get; private set; }

    public MockStream Socket { get; private set; }

    /// <summary>Where the node has said that it is, in each of its flights and greetings.</summary>
    public List<Endpoint> Told { get; } = [];

    public long LargestReceived { get; private set; } = -1;

    /// <summary>The node's handle for this peer.</summary>
    public WireNodeHandle Handle => _node.Node.GetHandle(new NodeAddress(Id, Endpoint));

    public bool IsAssociated => _node.Local.Associations.Find(AssociationId) is not null;

    // Also its ephemeral key: this peer has nothing to hide, and making keys is slow.
    private P256Key Key => MockNode.KeyOf(_number);

    public byte[] FirstFlight()
    {
        _noise = NoiseHandshake.Create(initiator: true, Key, () => Key, Wire.Protocol.FirstFlight.Prologue(DialId), null);
        return Wire.Protocol.FirstFlight.Create(DialId, Write(_noise, new byte[Wire.Protocol.FirstFlight.PaddingSize]));
    }

    /// <summary>Null unless the packet is an authentic answer to this peer's first flight.</summary>
    public byte[] ThirdFlight(byte[] secondFlight, byte[] payload = null)
    {
        byte[] buffer = new byte[Packet.MaxHandshakeSize];
        if (_noise?.TryRead(secondFlight.AsSpan(Packet.PrefixSize), buffer, out _) is not { } noise
            || !NodeInfo.TryRead(buffer, out NodeInfo remote))
        {
            return null;
        }

        Told.Add(remote.Endpoint);
        byte[] third = Packet.Create(PacketType.ThirdFlight, remote.AssociationId, Write(noise, payload ?? Info.ToBytes()));
        Adopt(remote.AssociationId, noise.Split());
        return third;
    }

    /// <summary>Answers the node's own dial.</summary>
    public byte[] SecondFlight(byte[] firstFlight, byte[] payload)
    {
        DialId = Packet.IdOf(firstFlight);
        _noise = NoiseHandshake.Create(initiator: false, Key, () => Key, Wire.Protocol.FirstFlight.Prologue(DialId), null)
            .TryRead(Wire.Protocol.FirstFlight.NoiseMessageOf(firstFlight), new byte[Packet.MaxHandshakeSize], out _);
        return Packet.Create(PacketType.SecondFlight, DialId, Write(_noise, payload));
    }

    /// <summary>Null unless the packet is an authentic answer to this peer's second flight.</summary>
    public byte[] Verdict(byte[] thirdFlight, Outcome outcome, EarlyNote note = default)
    {
        byte[] buffer = new byte[Packet.MaxHandshakeSize];
        if (_noise?.TryRead(thirdFlight.AsSpan(Packet.PrefixSize), buffer, out _) is not { IsComplete: true } noise
            || !NodeInfo.TryRead(buffer, out NodeInfo remote))
        {
            return null;
        }

        Told.Add(remote.Endpoint);
        Adopt(Packet.IdOf(thirdFlight), noise.Split());
        return new Verdict(outcome, Info.Generation, note).Seal(DialId, Secrets);
    }

    /// <summary>Does the handshake by UDP, and confirms it.</summary>
    public RawPeer Associate()
    {
        _node.Deliver(Endpoint, ThirdFlight(_node.Exchange(Endpoint, FirstFlight()).Single()));
        return Confirm();
    }

    /// <summary>Does the handshake on a socket and greets there, as a peer without UDP does.</summary>
    public RawPeer AssociateBySocket()
    {
        MockStream socket = _node.Platform.Call(Endpoint with { Port = 50_000 });
        Exchange(socket, ThirdFlight(Exchange(socket, FirstFlight())));
        Greet(socket, NextHello() with { IsOnlyPath = true });
        return this;
    }

    /// <summary>Accepts the dial that the node has sent to this peer, or to another endpoint that passes it on.</summary>
    public RawPeer AcceptDial(Endpoint? via = null)
    {
        Endpoint at = via ?? Endpoint;
        byte[] second = SecondFlight(_node.TakeSentTo(at)[^1], (Info with { AssociationId = _node.Platform.NextId() }).ToBytes());
        _node.Deliver(at, Verdict(_node.Exchange(at, second).Single(), Outcome.Accepted));
        return this;
    }

    /// <summary>Hands the node the result of a handshake, which saves the time that the curve takes.</summary>
    public RawPeer AssociateWithoutNoise()
    {
        byte[] seed = new byte[Secret.Size];
        _node.Platform.FillRandom(seed);
        Secret forth = Secret.From(seed), back = forth.Derive("back"u8, []);
        Adopt(_node.Platform.NextId(), new SessionSecrets(forth, back));
        long now = _node.Node.Loop.Now;
        var secrets = new SessionSecrets(back, forth);
        var handshake = new HandshakeResult(
            AssociationId, secrets, Info, NetworkPath.To(Endpoint), true, false, now, Time.Millisecond);
        _node.Local.Gatekeeper.OnCaller(Id, handshake, now);
        _node.Platform.Wake();
        _node.Platform.Settle();
        return Confirm();
    }

    public byte[] Seal(ReadOnlySpan<byte> frames)
    {
        byte[] packet = [.. new byte[Packet.TransportHeaderSize], .. frames, .. new byte[PacketSealer.TagSize]];
        Packet.WriteTransportHeader(packet, AssociationId, Sealer.NextNumber);
        Sealer.Seal(packet.AsSpan(0, Packet.TransportHeaderSize), packet.AsSpan(Packet.TransportHeaderSize));
        return packet;
    }

    public byte[] SealForSocket(ReadOnlySpan<byte> frames)
    {
        byte[] packet = [.. frames, .. new byte[PacketSealer.TagSize]];
        _socketSealer.Seal([], packet);
        return packet;
    }

    public void Send(ReadOnlySpan<byte> frames, bool bySocket = false)
    {
        if (bySocket)
        {
            Socket.FeedPacket(SealForSocket(frames));
        }
        else
        {
            _node.Enqueue(Endpoint, Seal(frames));
        }

        _node.Platform.Settle();
    }

    /// <summary>A frame with the next bytes of a stream.</summary>
    public byte[] Next(ReadOnlySpan<byte> bytes, int stream = 0) =>
        Frame.Data(stream, (_offsets[stream] += bytes.Length) - bytes.Length, bytes);

    /// <summary>Sends zeros as the next bytes of a stream, as far as its credit goes. Returns how many that were.</summary>
    public int SendZeros(int count, int stream = 0)
    {
        long start = _offsets[stream];
        for (long end = start + count, limit = 0; ;)
        {
            limit = limit > _offsets[stream] ? limit : LimitOf(stream);
            long length = Math.Min(1_024, Math.Min(end, limit) - _offsets[stream]);
            if (length == 0)
            {
                return (int)(_offsets[stream] - start);
            }

            Send(Next(new byte[length], stream));
        }
    }

    /// <summary>Asks for a stream's credit.</summary>
    public long LimitOf(int stream)
    {
        Send(Frame.Ping);
        return Receive().Where(frame => frame.Type == FrameType.Status).Select(frame => frame.Numbers(3))
            .LastOrDefault(status => status[0] == stream)?[2] ?? StreamLayout.Allowance;
    }

    /// <summary>The frames of a transport packet. None for any other.</summary>
    public List<Frame> Open(byte[] packet)
    {
        byte[] frames = new byte[Math.Max(0, packet.Length - Packet.TransportOverhead)];
        if (Packet.TypeOf(packet) != PacketType.Transport
            || !_opener.TryOpen(
                Packet.NumberOf(packet),
                packet.AsSpan(0, Packet.TransportHeaderSize),
                packet.AsSpan(Packet.TransportHeaderSize),
                frames))
        {
            return [];
        }

        _runStart = Packet.NumberOf(packet) > LargestReceived + 1 ? Packet.NumberOf(packet) : _runStart;
        LargestReceived = Math.Max(LargestReceived, Packet.NumberOf(packet));
        return Frame.Parse(frames);
    }

    /// <summary>What the node has sent since the last call, on either carrier.</summary>
    public List<Frame> Receive()
    {
        List<Frame> frames = [.. _node.TakeSentTo(Endpoint).SelectMany(Open)];
        while (Socket?.TakePacket() is { } packet && _socketOpener.TryOpen(_nextOnSocket++, [], packet))
        {
            frames.AddRange(Frame.Parse(packet.AsSpan(..^PacketSealer.TagSize)));
        }

        return frames;
    }

    public byte[] AckOfEverything() => LargestReceived < 0 ? [] : Frame.Of(FrameType.Ack, LargestReceived, 0, LargestReceived);

    /// <summary>Stops at the last number that a busy node has skipped.</summary>
    public byte[] AckOfLastRun() => Frame.Of(FrameType.Ack, LargestReceived, 0, LargestReceived - _runStart);

    public HelloMessage NextHello() => new(new byte[Greeting.RandomSize], ++_hellos, Endpoint, IsOnlyPath: false);

    /// <summary>Calls and greets. False if the node does not accept.</summary>
    public bool OpenSocket(HelloMessage hello = null) => Greet(_node.Platform.Call(Endpoint), hello ?? NextHello());

    /// <summary>Answers the greeting on a socket that the node has opened, if there is one.</summary>
    public void AnswerSocket(MockStream socket, HelloAnswer answer)
    {
        if (socket != Socket && socket.TakePacket() is { } packet && HelloMessage.Open(packet, Secrets) is { } hello)
        {
            Told.Add(hello.Endpoint);
            var response = new HelloResponseMessage(new byte[Greeting.RandomSize], _hellos, Endpoint, answer);
            socket.FeedPacket(response.Seal(AssociationId, Secrets, hello));
            Use(socket, hello, response);
        }
    }

    private static byte[] Write(NoiseHandshake noise, byte[] payload)
    {
        byte[] message = new byte[NoiseHandshake.MaxOverhead + payload.Length];
        return message[..noise.Write(payload, message)];
    }

    private byte[] Exchange(MockStream socket, byte[] packet)
    {
        socket.FeedPacket(packet);
        _node.Platform.Settle();
        return socket.TakePacket();
    }

    private bool Greet(MockStream socket, HelloMessage hello)
    {
        if (Exchange(socket, hello.Seal(AssociationId, Secrets)) is not { } packet
            || HelloResponseMessage.Open(packet, Secrets, hello) is not { } response)
        {
            return false;
        }

        Told.Add(response.Endpoint);
        return Use(socket, hello, response);
    }

    private RawPeer Confirm()
    {
        Receive();
        Send(AckOfEverything());
        return this;
    }

    private void Adopt(long associationId, SessionSecrets secrets)
    {
        (AssociationId, Secrets, LargestReceived, _runStart) = (associationId, secrets, -1, 0);
        Sealer = secrets.CreateDatagramSealer(Info.KeyLifetimeLog2);
        _opener = secrets.CreateDatagramOpener(_node.Local.Settings.KeyLifetimeLog2);
        Array.Clear(_offsets);
    }

    private bool Use(MockStream socket, HelloMessage hello, HelloResponseMessage response)
    {
        if (response?.Answer != HelloAnswer.Accepted)
        {
            return false;
        }

        byte[] salt = [.. hello.Random, .. response.Random];
        (Socket, _nextOnSocket) = (socket, 0);
        _socketSealer = Secrets.CreateSocketSealer(salt, Info.KeyLifetimeLog2);
        _socketOpener = Secrets.CreateSocketOpener(salt, _node.Local.Settings.KeyLifetimeLog2);
        return true;
    }
}
