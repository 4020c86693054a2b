using Microsoft.Extensions.Logging;
using Wire.Tests.Harness;
using static Wire.Tests.Harness.Payloads;

namespace Wire.Tests.Diagnostics;

public class StatisticsTests : NodeTest
{
    [NodeFact]
    public async Task Statistics_count_each_carriers_messages_and_bytes()
    {
        ShareOneLoop();
        (TestNode alice, TestNode bob) = (Start(options => options.MaxUdpMessageSize = 500), Start());
        WireNodeHandle toBob = alice.To(bob);
        toBob.GetStatistics().Should().Be(new PeerStatistics());

        await alice.DeliverAsync(bob, Numbered(10, 96));
        await toBob.OpenSocketAsync();
        await alice.DeliverAsync(bob, Numbered(3, 996));

        (PeerStatistics sent, PeerStatistics received) = (toBob.GetStatistics(), bob.To(alice).GetStatistics());
        (received.Udp.MessagesReceived, received.Tcp.MessagesReceived, received.Tcp.BytesReceived).Should().Be((10, 3, 3_000));
        (sent.Udp.MessagesSent + sent.Tcp.MessagesSent, sent.Tcp.BytesSent, sent.QueuedBytes).Should().Be((13, 3_000, 0));
        sent.Udp.BytesSent.Should().BeGreaterThanOrEqualTo(1_000).And.Be(received.Udp.BytesReceived);
        sent.RoundTrip.Should().BePositive();
        sent.CongestionWindow.Should().BeGreaterThan(sent.DatagramSize);
        sent.DatagramSize.Should().BeGreaterThanOrEqualTo(1_200);
    }

    [NodeFact]
    public async Task Peers_are_those_called_and_those_who_called_but_not_the_node_itself()
    {
        (TestNode alice, TestNode bob, TestNode carol) = (Start(), Start(), Start());

        await alice.DeliverAsync(bob, Make(1));
        await carol.DeliverAsync(alice, Make(2));
        await alice.DeliverAsync(alice, Make(3));

        alice.Node.GetPeers().Select(peer => peer.Address)
            .Should().BeEquivalentTo([bob.Address, carol.Address], options => options.ComparingByValue<NodeAddress>());
    }

    [NodeFact]
    public async Task Healthy_node_logs_nothing_at_information_or_above()
    {
        ShareOneLoop();
        (TestNode alice, TestNode bob) = await StartPairAsync();

        await alice.DeliverAsync(bob, Mixed(2_000));
        await alice.To(bob).OpenSocketAsync();
        await alice.To(bob).DisconnectAsync();
        await alice.Node.DisposeAsync();
        await bob.Livenesses.WaitForAsync(change => change.Current == Liveness.Dead);
        await bob.Node.DisposeAsync();

        alice.Log.All.Concat(bob.Log.All).Should().NotBeEmpty().And.OnlyContain(line => line.Level < LogLevel.Information);
    }

    [NodeTheory, InlineData("UDP"), InlineData("TCP")]
    public async Task Log_names_the_blocked_path(string path)
    {
        ShareOneLoop();
        (TestNode alice, TestNode bob) = (Start(Impatient), Start(NoBudget));
        (bob.Tap.BlocksUdp, bob.Tap.BlocksTcp) = (path == "UDP", path == "TCP");
        alice.To(bob).KeepAlive = true;

        await alice.To(bob).SendAllAsync(Numbered(5, 100_000));

        (await alice.Log.WaitForAsync(line => line.Level == LogLevel.Warning)).Text.Should().StartWith($"{path} to {bob.Address}");
    }
}
