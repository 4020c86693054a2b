using System.Text;
using Wire.Diagnostics;
using Wire.Tests.Harness;
using static Wire.Tests.Harness.Payloads;

namespace Wire.Tests.Loopback;

public class SecrecyTests : NodeTest
{
    private const string Marker = "attack-at-dawn-attack-at-dawn";

    [NodeFact]
    public async Task Messages_stay_intact_and_unreadable_when_every_datagram_is_repeated_and_damaged()
    {
        (TestNode alice, TestNode bob) = (Start(UdpOnly), Start(UdpOnly));
        var seen = new Recording<byte[]>();
        Func<byte[], byte[][]> Forwarder(Random random) => datagram =>
        {
            seen.Add(datagram);
            byte[] damaged = [.. datagram];
            damaged[random.Next(damaged.Length)] ^= (byte)(1 << random.Next(8));
            return [damaged, datagram, datagram];
        };
        (alice.Tap.Filter, bob.Tap.Filter) = (Forwarder(new Random(1)), Forwarder(new Random(2)));

        await alice.DeliverAsync(bob, Marked(3_000));

        ShouldHide(seen, 3_000);
        bob.Node.Counters.Dropped(DropReason.Replayed).Should().BePositive();
        bob.Node.Counters.Dropped(DropReason.NotAuthentic).Should().BePositive();
        await alice.ExpectLivenessAsync(bob, Liveness.Alive);
    }

    [NodeFact]
    public async Task Nothing_is_readable_on_a_socket()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync(AllBySocket);
        var seen = new Recording<byte[]>();
        alice.Tap.OnStreamBytes = seen.Add;
        await alice.To(bob).OpenSocketAsync();

        await alice.DeliverAsync(bob, Marked(500));

        ShouldHide(seen, 500);
    }

    [NodeFact]
    public async Task Keys_roll_over_on_udp_through_loss_and_reordering()
    {
        TestNode alice = Start(UdpOnly, options => options.KeyLifetimeLog2 = 2);
        TestNode bob = Start(options => options.KeyLifetimeLog2 = 3);
        var path = new BadPath(4);
        alice.Tap.Filter = path.Pass;

        await Task.WhenAll(alice.DeliverAsync(bob, Mixed(2_000)), bob.DeliverAsync(alice, Mixed(2_000)));

        Math.Min(path.Dropped, path.Reordered).Should().BePositive();
        Math.Min(alice.Tap.DatagramsSent, bob.Tap.DatagramsSent).Should().BeGreaterThan(3 << 3);
        (bob.Node.Counters.Dropped(DropReason.NotAuthentic), alice.Node.Counters.Dropped(DropReason.NotAuthentic)).Should().Be((0, 0));
    }

    [NodeFact]
    public async Task Keys_roll_over_on_tcp_without_breaking_the_socket()
    {
        (TestNode alice, TestNode bob) = (Start(options => options.KeyLifetimeLog2 = 1), Start(options => options.KeyLifetimeLog2 = 2));
        await alice.To(bob).OpenSocketAsync();

        await Task.WhenAll(alice.DeliverAsync(bob, Make(1, 4 * MiB)), bob.DeliverAsync(alice, Make(2, 4 * MiB)));

        alice.To(bob).GetStatistics().Tcp.Should().Match<CarrierStatistics>(tcp => tcp.BytesSent > 3 * MiB && tcp.BytesReceived > 3 * MiB);
        await alice.ExpectStatesAsync(bob, WireState.UsingTcp);
    }

    [NodeFact]
    public async Task No_secret_key_or_payload_reaches_a_log_or_a_string()
    {
        (string secret, NodeKey key, WireOptions given) = (NewSecret(), NodeKey.Generate(), null);
        TestNode alice = Start(options => (given, options.NetworkSecret, options.Key) = (options, secret, key));
        TestNode bob = Start(options => (options.NetworkSecret, options.MaxMessageSize) = (secret, 100));
        byte[] payload = Encoding.ASCII.GetBytes(Marker);
        WireNodeHandle toBob = alice.To(bob);

        await toBob.SendAsync(payload);
        WireMessage message = await bob.ReceiveAsync();
        await toBob.OpenSocketAsync();
        await toBob.SendAsync(Marked(1)[0]);
        UndeliveredEventArgs returned = await alice.Undelivered.WaitForAsync(_ => true);
        alice.IgnoreUndelivered();
        await toBob.SendAsync(Marked(1)[0]);
        await alice.Log.WaitForAsync(line => line.Text.Contains("not delivered"));
        await Task.WhenAll(alice.Node.DisposeAsync().AsTask(), bob.Node.DisposeAsync().AsTask());

        object[] printable =
        [
            given, key, alice.Node, toBob, toBob.Lane(1), toBob.Route, toBob.GetStatistics(),
            message, returned, returned.Error,
        ];
        string text = string.Join('\n', [.. printable, .. alice.Log.All, .. bob.Log.All]);
        string[] hidden =
        [
            secret,
            Convert.ToHexString(Convert.FromBase64String(secret)),
            key.ExportPem().Split('\n')[1].Trim(),
            Marker,
            Convert.ToHexString(payload),
            Convert.ToBase64String(payload, 0, 12),
        ];
        text.Should().Contain(bob.Id.ToString());
        Assert.All(hidden, value => text.Should().NotContainEquivalentOf(value));
    }

    private static byte[][] Marked(int count) =>
        [.. Numbered(count, 500).Select(payload => (byte[])[.. payload, .. Encoding.ASCII.GetBytes(Marker)])];

    private static void ShouldHide(Recording<byte[]> seen, int messages)
    {
        byte[] bytes = [.. seen.All.SelectMany(packet => packet)];
        bytes.Length.Should().BeGreaterThan(messages * 500);
        bytes.AsSpan().IndexOf(Encoding.ASCII.GetBytes(Marker)).Should().Be(-1);
    }
}
