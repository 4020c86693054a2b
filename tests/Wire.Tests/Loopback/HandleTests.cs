using System.Net;
using System.Net.Sockets;
using System.Runtime.CompilerServices;
using System.Text.Json;
using Wire.Tests.Harness;
using static Wire.Tests.Harness.Payloads;

namespace Wire.Tests.Loopback;

public class HandleTests : NodeTest
{
    [NodeFact]
    public async Task There_is_one_handle_for_each_id_and_getting_it_sends_nothing()
    {
        (TestNode alice, TestNode bob) = (Start(), Start());

        WireNodeHandle[] handles = await Task.WhenAll(Enumerable.Range(0, 8).Select(_ => Task.Run(() => alice.To(bob))));

        await alice.Loop.FinishTurnAsync();
        alice.Tap.DatagramsSent.Should().Be(0);
        await bob.To(alice).SendAsync(Make(1));
        handles.Append((await alice.ReceiveAsync()).From).Distinct().Should().ContainSingle();
    }

    [NodeFact]
    public async Task Handle_is_held_only_while_it_has_an_association_or_is_kept_alive()
    {
        TestNode alice = Start(options => options.IdleTimeout = TimeSpan.FromMilliseconds(20));
        (TestNode stranger, TestNode friend, TestNode watched) = (Start(), Start(), Start());
        friend.To(alice).KeepAlive = true;

        WeakReference unused = Use(alice, stranger, _ => { });
        WeakReference associated = Use(alice, friend, handle => handle.TrySend([1]));
        watched.Tap.Cut();
        WeakReference kept = Use(alice, watched, handle => handle.KeepAlive = true);
        await friend.ExpectAsync([1]);

        await Eventually(() => IsCollected(unused));
        (IsCollected(associated), IsCollected(kept)).Should().Be((false, false));

        friend.To(alice).KeepAlive = false;
        await Eventually(() => IsCollected(associated));
        await alice.DeliverAsync(friend, Make(2));
    }

    [NodeFact]
    public async Task Own_id_delivers_locally_whatever_the_endpoint()
    {
        (TestNode alice, TestNode bob) = (Start(), Start());
        alice.Tap.Cut();
        WireNodeHandle self = alice.Node.GetHandle(bob.Address with { Id = alice.Id });

        await alice.DeliverAsync(alice, [.. Mixed(500), Make(1, 10 * MiB)]);
        Task<ReadOnlyMemory<byte>> reply = self.RequestAsync(Make(2)).AsTask();
        WireMessage request = await alice.ReceiveAsync();
        await request.ReplyAsync(Make(3));

        (await reply).ShouldBe(Make(3));
        request.From.Should().BeSameAs(self);
        (self.Address, self.Liveness, await self.PingAsync()).Should().Be((alice.Address, Liveness.Alive, TimeSpan.Zero));
        (await alice.Node.ConnectAsync(alice.Address.ToString())).Should().BeSameAs(self);
    }

    [NodeFact]
    public async Task Stale_gossip_redirects_nobody()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        TestNode carol = Start();

        WireNodeHandle handle = alice.Node.GetHandle(carol.Address with { Id = bob.Id });
        await handle.SendAsync(Make(1));
        await handle.OpenSocketAsync();

        await bob.ExpectAsync(Make(1));
        handle.Address.Should().Be(bob.Address);
        carol.Node.GetPeers().Should().BeEmpty();
    }

    [NodeFact]
    public async Task Candidate_endpoint_becomes_the_address_once_it_authenticates()
    {
        (TestNode alice, TestNode bob, TestNode carol) = (Start(), Start(), Start());
        NodeAddress stale = carol.Address with { Id = bob.Id };
        WireNodeHandle handle = alice.Node.GetHandle(stale);

        alice.To(bob).Should().BeSameAs(handle);
        handle.Address.Should().Be(stale);
        await alice.DeliverAsync(bob, Make(1));

        handle.Address.Should().Be(bob.Address);
    }

    [NodeTheory, InlineData("text"), InlineData("bytes"), InlineData("json")]
    public async Task Address_passed_on_gives_a_working_handle(string form)
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        TestNode carol = Start();
        NodeAddress known = alice.Node.GetPeers().Single().Address;

        NodeAddress told = form switch
        {
            "text" => NodeAddress.Parse(known.ToString()),
            "bytes" => NodeAddress.FromBytes(known.ToByteArray()),
            _ => JsonSerializer.Deserialize<NodeAddress>(JsonSerializer.Serialize(known)),
        };
        await carol.Node.GetHandle(told).SendAsync(Make(1));

        (await bob.ReceiveAsync()).From.Address.Should().Be(carol.Address);
    }

    [NodeTheory(needsIPv6: true)]
    [InlineData("[::1]:0", "[::1]:0", "[::1]"), InlineData("127.0.0.1:0", "[::]:0", "127.0.0.1")]
    [InlineData("[::1]:0", "[::]:0", "[::1]")]
    [InlineData("[::]:0", "127.0.0.1:0", "127.0.0.1"), InlineData("[::]:0", "[::1]:0", "[::1]")]
    [InlineData("0.0.0.0:0", "0.0.0.0:0", "127.0.0.1")]
    public async Task Nodes_reach_each_other_by_either_ip_version_on_both_carriers(string caller, string callee, string host)
    {
        (TestNode alice, TestNode bob) = (Start(options => options.Listen = caller), Start(options => options.Listen = callee));

        WireNodeHandle toBob = await alice.Node.ConnectAsync($"{host}:{bob.Address.EndPoint.Port}");
        await toBob.SendAsync(Make(1));
        WireNodeHandle toAlice = (await bob.ReceiveAsync()).From;
        await toAlice.OpenSocketAsync();
        await toAlice.SendAsync(Make(2, MiB));

        await alice.ExpectAsync(Make(2, MiB));
        toBob.Id.Should().Be(bob.Id);

        // A node that others can reach passes this address on, so there it must not be a loopback address.
        IPEndPoint seenAt = IPEndPoint.Parse($"{host}:{alice.Address.EndPoint.Port}");
        bool bothAreOpen = caller == "0.0.0.0:0";
        toAlice.Address.EndPoint.Should().Be(bothAreOpen ? alice.Address.EndPoint : seenAt);
    }

    [NodeFact]
    public async Task Advertised_address_is_what_peers_pass_on()
    {
        (TestNode bob, TestNode mapped) = (Start(), Start());
        TestNode alice = Start(options => options.Advertise = mapped.Address.EndPoint.ToString());

        await alice.To(bob).SendAsync(Make(1));

        (await bob.ReceiveAsync()).From.Address.Should().Be(alice.Address).And.Be(mapped.Address with { Id = alice.Id });
    }

    [NodeFact]
    public async Task Connecting_by_host_name_learns_the_id()
    {
        (TestNode alice, TestNode bob) = (Start(), Start());

        WireNodeHandle handle = await alice.Node.ConnectAsync($"localhost:{bob.Address.EndPoint.Port}");

        (handle.Address, handle.Liveness).Should().Be((bob.Address, Liveness.Alive));
        alice.Node.GetPeers().Should().Equal(handle);
        await alice.DeliverAsync(bob, Make(1));
    }

    [NodeFact]
    public async Task Name_is_resolved_off_the_loop_and_a_failure_names_it()
    {
        TestNode alice = Start();
        alice.Loop.Resolve = host => alice.Loop.IsLoopThread ? throw new InvalidOperationException("Resolved on the loop.")
            : host == "six.invalid" ? [IPAddress.IPv6Loopback] : throw new SocketException((int)SocketError.HostNotFound);

        foreach (string host in (string[])["six.invalid", "none.invalid"])
        {
            (await FailsWith(WireError.AddressUnavailable, alice.Node.ConnectAsync($"{host}:9000"))).Message.Should().Contain(host);
        }
    }

    [NodeTheory, InlineData(""), InlineData("localhost"), InlineData("localhost:0")]
    [InlineData("localhost:65536"), InlineData("abc@127.0.0.1:9000")]
    public async Task Connecting_to_what_is_no_host_and_port_throws(string text)
    {
        TestNode alice = Start();
        alice.Tap.Cut();

        await Assert.ThrowsAsync<ArgumentException>("hostAndPort", () => alice.Node.ConnectAsync(text));
    }

    [NodeFact]
    public async Task Connecting_to_silence_ends_by_cancellation_or_in_time()
    {
        (TestNode alice, TestNode patient, TestNode bob) = (Start(Impatient), Start(), Start());
        bob.Tap.Cut();
        string endpoint = bob.Address.EndPoint.ToString();
        using var cancel = new CancellationTokenSource();
        Task cancelled = patient.Node.ConnectAsync(endpoint, cancel.Token);

        (await FailsWith(WireError.PeerSilent, alice.Node.ConnectAsync(endpoint))).Message.Should().StartWith(endpoint);
        await cancel.CancelAsync();

        await IsCancelled(cancelled);
        alice.Node.GetPeers().Should().BeEmpty();
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static WeakReference Use(TestNode node, TestNode peer, Action<WireNodeHandle> use)
    {
        WireNodeHandle handle = node.To(peer);
        use(handle);
        return new WeakReference(handle);
    }

    private static bool IsCollected(WeakReference reference)
    {
        GC.Collect();
        return !reference.IsAlive;
    }
}
