using Wire.Protocol;
using Wire.Tests.Hostile;

namespace Wire.Tests.Peers;

/// <summary>An application thread reacts to the end of an association while the loop is still busy with it.</summary>
public sealed class EndingTests
{
    [Theory]
    [InlineData("send")]
    [InlineData("request")]
    [InlineData("ping")]
    public void Call_that_follows_the_news_of_a_death_is_tried_and_does_not_fail_with_the_old_association(string kind)
    {
        using var node = new MockNode();
        RawPeer peer = new RawPeer(node).Associate();
        WireNodeHandle handle = peer.Handle;
        Task old = handle.RequestAsync(new byte[1]).AsTask();
        node.Platform.Settle();
        Task call = null;
        var application = new Thread(() => call = kind switch
        {
            "send" => handle.SendAsync(new byte[1]).AsTask(),
            "request" => handle.RequestAsync(new byte[1]).AsTask(),
            _ => handle.PingAsync(),
        });
        node.Platform.Offloaded += () =>
        {
            if (handle.Liveness == Liveness.Dead && application.ThreadState == ThreadState.Unstarted)
            {
                application.Start();
                SpinWait.SpinUntil(() => (application.ThreadState & (ThreadState.Stopped | ThreadState.WaitSleepJoin)) != 0, 10_000);
            }
        };

        peer.Send(Frame.Of(FrameType.Close, (long)CloseReason.Leaving));
        application.Join();
        node.Platform.Wake();
        node.Platform.Settle();

        old.Exception.InnerException.Should().BeOfType<WireException>().Which.Error.Should().Be(WireError.PeerLeft);
        call.IsFaulted.Should().BeFalse();
        node.Undelivered.Should().BeEmpty();
        handle.Peer.Dial.Should().NotBeNull();
    }
}
