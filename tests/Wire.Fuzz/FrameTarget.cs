using Wire.Peers;
using Wire.Primitives;
using Wire.Protocol;
using ChannelCall = Wire.Fuzz.ChannelCalls.Call;
using Move = Wire.Fuzz.ChannelFrames.Move;

namespace Wire.Fuzz;

/// <summary>Frames behind the encryption, on both carriers, mixed with the application's calls and the passing of time.</summary>
internal sealed class FrameTarget : Target, IDisposable
{
    // A code's low five bits are a frame type, if below 16, or else an action. The high three say how its frames travel.
    private const int ActionMask = 0x1F;
    private const int FromElsewhere = 0x20;
    private const int BySocket = 0x40;
    private const int JoinsNext = 0x80;

    private readonly List<byte> _frames = [];
    private ChannelPeer _channelPeer;
    private ChannelFrames _channelFrames;
    private ChannelCalls _channelCalls;

    private enum Action
    {
        RawBytes = 16,
        NextBytes,
        NextZeros,
        Answer,
        SkipNumbers,
        Relay,
        OpenSocket,
        AnswerSocket,
        UpsetSocket,
        Restart,
        Wait,
        Read,
        Send,
        Call,
        ChannelFrames,
        ChannelCall,
    }

    public override Step[][] Seeds =>
    [
        [
            new((int)FrameType.Ping),
            new((int)FrameType.Data, [0, 6, .. Frame.Message([3])]),
            new((int)FrameType.Data, [0, 0, .. Frame.Message([1, 2])]),
            Do(Action.Read),
        ],
        [
            Do(Action.Send, 0, 9),
            new((int)FrameType.Ack, 2, 0, 0, 2, 0),
            Do(Action.Wait, 20),
            Do(Action.Answer),
            new((int)FrameType.Status, 0, 4, 100),
        ],
        [
            Do(Action.OpenSocket),
            new((int)Action.NextBytes | BySocket, [1, .. Frame.Header(0, MessageKind.Request, 7)]),
            Do(Action.Read),
            new((int)FrameType.Disconnect | BySocket),
        ],
        [Do(Action.NextBytes, [0, .. Frame.Header(40_000)]), Do(Action.NextZeros, 0, 125), Do(Action.NextZeros, 0, 40), Do(Action.Read)],
        [
            Do(Action.Send, 0, 255),
            Do(Action.AnswerSocket),
            new((int)Action.Answer | BySocket),
            Do(Action.UpsetSocket, 1),
            Do(Action.Wait, 90),
        ],
        [
            new((int)FrameType.Ping | FromElsewhere),
            Do(Action.Answer),
            new((int)FrameType.PathChallenge, new byte[8]),
            new((int)FrameType.Unreliable, 1),
        ],
        [
            Do(Action.Relay, 0, 1),
            Do(Action.Relay, 1, 1),
            Do(Action.SkipNumbers, 30),
            new((int)FrameType.IdleRequest, 1),
            Do(Action.Restart),
            new((int)FrameType.Close, 1),
        ],
        [
            Do(Action.Call, 0),
            Do(Action.Call, 1),
            Do(Action.Answer),
            Do(Action.NextBytes, [StreamLayout.Replies, .. Frame.Header(0, MessageKind.Reply, 1)]),
        ],
        .. TraversalSeeds,
        .. StreamSeeds,
        .. ServiceSeeds,
    ];

    protected override Features PeerFeatures => Features.Channels | Features.Traversal;

    private static Step[][] TraversalSeeds =>
    [
        [
            Do(Action.RawBytes, Frame.Candidates(0, new(MockNode.EndpointOf(9), true), new(MockNode.EndpointOf(2), false))),
            Do(Action.Wait, 9),
            Do(Action.Answer),
            Do(Action.RawBytes, Frame.Probe(FrameType.PathChallenge, new byte[8], MockNode.EndpointOf(9))),
        ],
        [
            Do(Action.OpenSocket),
            new((int)Action.Relay | BySocket, 0, 1),
            Do(Action.Relay, 4, 200),
            Do(Action.Send, 0, 1),
            Do(Action.Wait, 70),
            Do(Action.UpsetSocket, 1),
            Do(Action.Relay, 12, 40),
        ],

        // The peer moves behind the bystander, so the node leads a punch.
        [
            Do(Action.Wait, 60),
            Do(Action.Relay, [11, .. Frame.Ping]),
            Do(Action.Answer),
            Do(Action.Wait, 50),
            Do(Action.Answer),
            Do(Action.Wait, 9),
            Do(Action.Answer),
            Do(Action.Answer),
        ],
    ];

    // Channels 0 and 2 are the peer's first stream and service, and 1 and 3 the node's.
    private static Step[][] StreamSeeds =>
    [
        [
            Do(Move.Open, 0, 0),
            Do(ChannelCall.Accept, 0, 0),
            Do(Move.Scatter, 0, 2, 1, 9),
            Do(Move.NextZeros, 0, 200),
            Do(ChannelCall.Read, 0, 200),
            Do(ChannelCall.Write, 0, 9),
            Do(ChannelCall.Complete, 0),
            Do(Action.Answer),
            Do(Move.Update, 0, (byte)(ChannelFlags.Ended | ChannelFlags.Complete), 0, 0, 0, 0),
            Do(ChannelCall.Dispose, 0),
            Do(Action.Answer),
        ],
        [
            Do(ChannelCall.Open, 0),
            Do(ChannelCall.Write, 0, 255),
            Do(Action.Answer),
            Do(Move.Update, 1, (byte)ChannelFlags.Accepted, 0, 9, 1),
            Do(Action.AnswerSocket),
            Do(ChannelCall.Abort, 0, 2, 5),
            Do(ChannelCall.Open, 3),
            Do(Move.Update, 5, (byte)ChannelFlags.Refused),
            Do(Move.Raw, FrameType.Slots - FrameType.Open, 9),
            Do(ChannelCall.Close),
        ],
        [
            Do(Move.OpenMany, 39, 0, 255, 0, 0),
            Do(ChannelCall.Accept, 0, 39),
            Do(ChannelCall.Read, 38, 9),
            Do(Move.OpenMany, 39, 0, 0, (byte)ChannelFlags.Ended, 0),
            Do(Action.Answer),
            Do(Move.OpenMany, 9, 0, 0, (byte)ChannelPeer.Aborted, 0),
            Do(Action.Restart, 1, 2, 0, 3),
            Do(ChannelCall.Withdraw, 0),
            Do(ChannelCall.Listen, 0),
        ],
    ];

    private static Step[][] ServiceSeeds =>
    [
        [
            Do(Move.Open, 2, 1),
            Do(Move.Message, 2, (byte)MessageKind.Request, 7, 1),
            Do(Move.Message, [2, (byte)MessageKind.Reserved, 8, .. Enumerable.Repeat<byte>(1, 25), 0, 1, 97, 2]),
            Do(Move.NextBytes, [2, .. Frame.Header(9)]),
            Do(ChannelCall.Withdraw, 1),
            Do(Move.NextZeros, 2, 1),
            Do(Move.Update, 2, (byte)ChannelFlags.Reset),
            Do(ChannelCall.Serve, 1),
        ],
        [
            Do(Move.Open, 2, 2),
            Do(Move.Message, 2, (byte)MessageKind.Request, 7),
            Do(Move.Notice, 7, (byte)NoticeKind.Cancelled),
            Do(Move.NextZeros, 2, 20),
            Do(Move.OpenMany, 9, 3, 0, 0, 1),
            Do(Action.Restart, 1, 2, 0, 3),
            Do(ChannelCall.Release),
        ],
        [
            Do(ChannelCall.Request, 1, 3),
            Do(Action.Answer),
            Do(Move.Notice, 200, (byte)NoticeKind.Refused, 97),
            Do(ChannelCall.Request, 1, 3),
            Do(Action.Answer),
            Do(ChannelCall.Cancel),
            Do(ChannelCall.Send, 1, 200),
            Do(Move.Update, 3, (byte)ChannelFlags.Refused),
            Do(Action.Answer),
        ],
    ];

    public void Dispose() => _channelCalls.Dispose();

    protected override void Begin()
    {
        _frames.Clear();
        _channelPeer = new ChannelPeer(Node, Peer);
        _channelFrames = new ChannelFrames(_channelPeer);
        _channelCalls = new ChannelCalls(Node, Peer);
    }

    protected override void End() => Dispose();

    protected override void CheckAfterStop() => _channelCalls.CheckThatAllHaveEnded();

    protected override void Play(Step step)
    {
        _frames.AddRange(FramesOf(step));
        if (_frames.Count == 0 || ((step.Code & JoinsNext) != 0 && _frames.Count < 1_000))
        {
            return;
        }

        byte[] frames = [.. _frames.Take(65_000)];
        _frames.Clear();
        if ((step.Code & FromElsewhere) != 0)
        {
            Node.Deliver(MockNode.EndpointOf(9), Peer.Seal(frames));
        }
        else
        {
            Peer.Send(frames, bySocket: (step.Code & BySocket) != 0 && Peer.Socket is not null);
        }
    }

    private static Step Do(Action action, params byte[] body) => new((int)action, body);

    private static Step Do(Move move, params byte[] body) => Do(Action.ChannelFrames, [(byte)move, .. body]);

    private static Step Do(ChannelCall call, params byte[] body) => Do(Action.ChannelCall, [(byte)call, .. body]);

    private byte[] FramesOf(Step step)
    {
        byte[] rest = [.. step.Body.Skip(1)];
        var action = (Action)(step.Code & ActionMask);
        switch (action)
        {
            case < Action.RawBytes:
                return Frame.Of((FrameType)action, [], step.Body);
            case Action.RawBytes:
                return step.Body;
            case Action.NextBytes:
                return Peer.Next(rest, step[0] % StreamLayout.Count);
            case Action.NextZeros:
                return Peer.Next(new byte[step[1] * 250], step[0] % StreamLayout.Count);
            case Action.Answer:
                return Answer();
            case Action.ChannelFrames:
                return _channelFrames.Of(step);
            case Action.Relay:
                return Relay(step, rest);
            default:
                Act(action, step);
                return [];
        }
    }

    /// <summary>The first byte's bits: 1 RelayFrom, 2 the peer's own packet, 4 large, 8 the bystander sends it.</summary>
    private byte[] Relay(Step step, byte[] rest)
    {
        FrameType type = (step[0] & 1) == 0 ? FrameType.RelayTo : FrameType.RelayFrom;
        byte[] content = (step[0] & 4) == 0 ? rest : new byte[step[1] * 36];
        byte[] packet = (step[0] & 2) == 0 ? content : Peer.Seal(content);
        if ((step[0] & 8) == 0)
        {
            return Frame.Relay(type, Bystander.Id, Bystander.Endpoint, packet);
        }

        Bystander.Send(Frame.Relay(type, Peer.Id, Peer.Endpoint, packet));
        return [];
    }

    /// <summary>What an honest peer would say now, which chance would seldom hit on.</summary>
    private byte[] Answer()
    {
        List<byte> answer = [];
        IEnumerable<Frame> elsewhere = Node.TakeSentTo(MockNode.EndpointOf(9)).SelectMany(Peer.Open);
        IEnumerable<Frame> relayed = Bystander.Receive()
            .Where(frame => frame.Type == FrameType.RelayTo && frame.Body.Length >= RelayFrame.PrefixSize + Packet.TransportOverhead)
            .SelectMany(frame => Peer.Open(frame.Body[RelayFrame.PrefixSize..]));
        foreach (Frame frame in _channelPeer.Receive().Concat(elsewhere).Concat(relayed).TakeLast(64))
        {
            if (frame.Type == FrameType.Data && frame.Numbers(2) is [long stream, long offset])
            {
                long end = offset + frame.After(2).Length;
                byte[] status = Frame.Of(FrameType.Status, stream, end, end + (4 * StreamLayout.Allowance));
                answer.AddRange(stream < ChannelId.First ? status : []);
                _channelFrames.OnData(frame.After(2));
            }
            else if (frame.Type is FrameType.PathChallenge or FrameType.Ping)
            {
                answer.AddRange(Frame.Of(frame.Type == FrameType.Ping ? FrameType.Pong : FrameType.PathResponse, [], frame.Body));
            }
            else if (frame is { Type: FrameType.Candidates, Body: [byte round, < 0x80 and byte punchStep, ..] })
            {
                var reply = new CandidatesFrame(round, punchStep, IsReply: true, [new Candidate(MockNode.EndpointOf(9), IsMapped: true)]);
                answer.AddRange(Frame.Of(FrameType.Candidates, [], reply.ToBytes()));
            }
        }

        return [.. Peer.AckOfEverything(), .. answer, .. _channelFrames.Answer()];
    }

    private void Act(Action action, Step step)
    {
        switch (action)
        {
            case Action.SkipNumbers:
                Peer.Sealer.SkipTo(Peer.Sealer.NextNumber + (1L << (step[0] % 56)));
                break;
            case Action.OpenSocket:
                Peer.OpenSocket();
                break;
            case Action.AnswerSocket
                when Node.Platform.Streams.FindLast(stream => stream.IsOutgoing && stream.Remote == Peer.Endpoint)
                    is { } socket:
                Peer.AnswerSocket(socket, (HelloAnswer)step[0]);
                break;
            case Action.UpsetSocket when Peer.Socket is { } socket:
                socket.IsFull = (step[0] & 1) != 0;
                socket.HasHungUp |= (step[0] & 2) != 0;
                break;
            case Action.Restart:
                Peer.Info = Peer.Info with { Epoch = step[0], Generation = step[1], MaxMessageSize = 1 << (20 - (step[2] % 21)) };
                Features traversal = step[2] < 128 ? Features.Traversal : Features.None;
                _channelPeer.StartOver(traversal | (step[3] < 128 ? Features.Channels : Features.None), slots: (byte)step[3]);
                _channelFrames.OnRestart();
                break;
            case Action.Wait:
                Node.Platform.Advance(step.Duration);
                break;
            case Action.Read:
                Node.ReadAll().FindAll(message => message.IsRequest).ForEach(request => request.ReplyAsync(step.Body).AsTask());
                break;
            case Action.Send:
                Peer.Handle.Lane(step[0] % StreamLayout.Lanes).TrySend(new byte[step[1] * step[1] * 2]);
                break;
            case Action.Call:
                Call(Peer.Handle, step);
                break;
            case Action.ChannelCall:
                _channelCalls.Make(step);
                break;
        }
    }

    private static void Call(WireNodeHandle handle, Step step) => _ = (step[0] % 7) switch
    {
        0 => handle.RequestAsync(step.Body).AsTask(),
        1 => handle.PingAsync(),
        2 => handle.OpenSocketAsync(),
        3 => handle.DisconnectAsync(),
        4 => handle.FlushAsync(),
        5 => handle.TrySendUnreliable(new byte[step[1] * 4]),
        _ => (object)(handle.KeepAlive = !handle.KeepAlive),
    };
}
