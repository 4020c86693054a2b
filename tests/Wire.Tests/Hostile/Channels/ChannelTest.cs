using Wire.Protocol;
using Wire.Streams;

namespace Wire.Tests.Hostile.Channels;

/// <summary>A node that listens to one name and serves two, and a scripted peer that knows channels.</summary>
public abstract class ChannelTest : IDisposable
{
    protected const string Files = "files";
    protected const string Echo = "echo";
    protected const string Slow = "slow";
    protected const string Nobody = "nobody";
    protected const int Megabyte = 1 << 20;

    private protected ChannelTest(WireOptions options)
    {
        Node = new MockNode(options);
        App = new MockApplication(Node);
        App.Listen(Files);
        App.Serve(Echo, (message, token) => message.IsRequest ? message.ReplyAsync(message.Payload, token) : default);
        App.ServeSlowly(Slow);
        Peer = ChannelPeer.Associate(Node);
    }

    private protected MockNode Node { get; }

    private protected MockApplication App { get; }

    private protected ChannelPeer Peer { get; }

    private protected ReceiveBudget Budget => Node.Local.Budget;

    public void Dispose()
    {
        App.Dispose();
        Node.Dispose();
        GC.SuppressFinalize(this);
    }

    protected static WireException ErrorOf(Task task)
    {
        task.IsFaulted.Should().BeTrue();
        Exception error = task.Exception.InnerException;
        return error as WireException ?? error.InnerException.Should().BeOfType<WireException>().Subject;
    }

    /// <summary>The bytes that the node has sent among its replies, without the repeats.</summary>
    private protected static byte[] RepliesIn(List<Frame> frames)
    {
        using var bytes = new MemoryStream();
        foreach (Frame frame in frames.Where(frame => frame is { Type: FrameType.Data, Body: [StreamLayout.Replies, ..] }))
        {
            bytes.Position = frame.Numbers(2)[1];
            bytes.Write(frame.After(2));
        }

        return bytes.ToArray();
    }

    /// <summary>Checks that a lane, a service and a stream all work for a peer that has not used them yet.</summary>
    private protected void ShouldServe(ChannelPeer peer)
    {
        const string name = "check";
        Node.ShouldServe(peer.Raw);

        long service = ChannelPeer.Service(0);
        peer.Send(Frame.Open(service, Echo), peer.Next(service, Frame.Request(7, [4, 2])));
        RepliesIn(peer.Confirm()).Should().Equal(Frame.Request(7, [4, 2], MessageKind.Reply));

        App.Listen(name);
        long id = peer.Open(name);
        App.Accept(name).IsCompletedSuccessfully.Should().BeTrue();
        byte[] buffer = new byte[3];
        Task<int> read = App.Streams[^1].ReadAsync(buffer).AsTask();
        Node.Platform.Settle();
        peer.Send(peer.Next(id, [1, 2, 3]));
        read.IsCompletedSuccessfully.Should().BeTrue();
        buffer.Should().Equal(1, 2, 3);
    }
}
