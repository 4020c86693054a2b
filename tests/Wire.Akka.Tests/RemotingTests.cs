using Akka.Hosting;
using Akka.Remote;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Wire.Akka.Tests.Support;

namespace Wire.Akka.Tests;

/// <summary>Real actor systems at both ends.</summary>
public class RemotingTests
{
    [Theory]
    [InlineData("", "127.0.0.1")]
    [InlineData("hostname = LocalHost", "localhost")]
    [InlineData("public-hostname = localhost", "localhost")]
    public async Task System_is_reached_at_its_host_and_port(string settings, string host)
    {
        await using TestSystem near = TestSystem.Start(), far = TestSystem.Start(settings, name: "far");

        $"{far.Address}".Should().MatchRegex($"^akka.wire://far@{host}:[1-9][0-9]*$");
        (await near.EchoAsync(far.Address, "hello")).Should().Be("hello");
    }

    [Fact]
    public async Task Systems_that_share_a_seed_reach_each_other_by_id()
    {
        await using var seed = TestSystem.Start("allow-relay = on, seeds = []");
        string settings = $"address-by-id = on, seeds = [\"127.0.0.1:{seed.Address.Port}\"]";
        await using TestSystem one = TestSystem.Start(settings), two = TestSystem.Start(settings);

        two.Address.Host.Should().MatchRegex(@"^[0-9a-f]{40}\.wire$");
        (await (await one.ResolveAsync(two.Address)).Ask<int>(1, Probe.Patience)).Should().Be(1);
        (await two.EchoAsync(one.Address, 2)).Should().Be(2);
        (await seed.EchoAsync(two.Address, 3)).Should().Be(3);
        (await one.EchoAsync(seed.Address, 4)).Should().Be(4);
    }

    [Theory]
    [InlineData(2552, "seed")]
    [InlineData(9000, "An address by id has the port 2552.")]
    public async Task Address_by_id_that_cannot_be_dialled_is_logged_with_the_remedy(int port, string remedy)
    {
        await using var system = TestSystem.Start();

        system.Select(Address.Parse($"akka.wire://test@{NodeKey.Generate().Id}.wire:{port}")).Tell("hello");

        (await system.WarningAsync("Cannot reach")).Should().ContainEquivalentOf(remedy);
    }

    [Fact]
    public async Task Flood_through_a_tiny_send_buffer_arrives_whole_and_in_order()
    {
        await using TestSystem near = TestSystem.Start("send-buffer-size = 4KiB"), far = TestSystem.Start();
        var probe = new Probe();
        probe.ActorIn(far.System, "sink");
        IActorRef sink = await near.ResolveAsync(far.Address, "sink");

        string[] messages = [.. Enumerable.Range(0, 1_000).Select(number => $"{number}".PadRight(number % 100 == 0 ? 100_000 : 9))];
        Array.ForEach(messages, message => sink.Tell(message));

        foreach (string message in messages)
        {
            (await probe.NextAsync<string>()).Should().Be(message);
        }
    }

    [Fact]
    public async Task Terminating_system_first_sends_all_that_it_was_told()
    {
        await using TestSystem near = TestSystem.Start(), far = TestSystem.Start();
        var probe = new Probe();
        probe.ActorIn(far.System, "sink");
        IActorRef sink = await near.ResolveAsync(far.Address, "sink");

        for (int number = 0; number < 100; number++)
        {
            sink.Tell(Enumerable.Repeat((byte)number, 100_000).ToArray());
        }

        await near.DisposeAsync();

        for (int number = 0; number < 100; number++)
        {
            (await probe.NextAsync<byte[]>()).AsSpan().Count((byte)number).Should().Be(100_000);
        }

        (await far.DisassociationAsync()).RemoteAddress.Should().Be(near.Address);
    }

    [Fact]
    public async Task Raised_frame_size_carries_larger_messages()
    {
        await using TestSystem near = TestSystem.Start("maximum-frame-size = 8MiB"), far = TestSystem.Start("maximum-frame-size = 8MiB");
        byte[] message = new byte[6 << 20];
        new Random(1).NextBytes(message);

        (await near.EchoAsync(far.Address, message)).AsSpan().SequenceEqual(message).Should().BeTrue();
    }

    [Fact]
    public async Task Shared_node_serves_two_systems_and_the_application_and_outlives_them()
    {
        await using WireNode node = WireNode.Start(), client = WireNode.Start();
        using IDisposable served = node.Serve("app", (request, token) => request.ReplyAsync(request.Payload, token));
        var shared = new WireSetup { Node = node };
        await using (TestSystem one = TestSystem.Start(setup: shared, name: "one"), two = TestSystem.Start(setup: shared, name: "two"))
        {
            await using var other = TestSystem.Start();
            one.Address.Port.Should().Be(node.Address.EndPoint.Port);
            (await other.EchoAsync(one.Address, 1)).Should().Be(1);
            (await other.EchoAsync(two.Address, 2)).Should().Be(2);
            (await one.EchoAsync(two.Address, 3)).Should().Be(3);
        }

        (await client.GetHandle(node.Address).Service("app").RequestAsync(new byte[] { 7 })).ToArray().Should().Equal(7);
        await using var successor = TestSystem.Start(setup: shared, name: "one");
    }

    [Fact]
    public async Task Terminated_system_disposes_the_node_that_it_started()
    {
        await using var client = WireNode.Start();
        var system = TestSystem.Start();
        WireNodeHandle peer = await client.ConnectAsync($"127.0.0.1:{system.Address.Port}");
        var left = new TaskCompletionSource<WireError?>();
        client.LivenessChanged += (_, change) => _ = change.Current == Liveness.Dead && left.TrySetResult(change.Error?.Error);
        await peer.PingAsync();

        await system.DisposeAsync();

        (await left.Task.WaitAsync(Probe.Patience)).Should().Be(WireError.PeerLeft);
    }

    [Fact]
    public async Task One_hosting_call_puts_a_system_on_the_hosts_node()
    {
        HostApplicationBuilder builder = Host.CreateEmptyApplicationBuilder(settings: null);
        builder.Services.AddWireNode();
        builder.Services.AddAkka("hosted", (akka, services) => akka
            .AddHocon(TestSystem.Quiet, HoconAddMode.Prepend)
            .WithWireRemoting(new WireSetup { Node = services.GetRequiredService<WireNode>() }));
        using IHost host = builder.Build();
        await host.StartAsync();
        var hosted = new TestSystem(host.Services.GetRequiredService<ActorSystem>());
        await using var other = TestSystem.Start();

        $"{hosted.Address}".Should().Be($"akka.wire://hosted@{host.Services.GetRequiredService<WireNode>().Address.EndPoint}");
        (await other.EchoAsync(hosted.Address, "hello")).Should().Be("hello");
        await host.StopAsync();
        (await other.DisassociationAsync()).RemoteAddress.Should().Be(hosted.Address);
    }

    [Fact]
    public async Task Dial_that_Akka_has_abandoned_does_not_swallow_the_peers_messages()
    {
        TaskCompletionSource dialled = new(TaskCreationOptions.RunContinuationsAsynchronously), abandoned = new();
        var holdsTheDial = new WireOptions { Admit = _ => !dialled.TrySetResult() || abandoned.Task.Wait(Probe.Patience) };
        await using TestSystem near = TestSystem.Start("dead-after = 10 minutes"),
            far = TestSystem.Start(setup: new WireSetup { Options = holdsTheDial });
        near.Select(far.Address).Tell("hello");
        await dialled.Task.WaitAsync(Probe.Patience);

        // As a cluster does to a member that it removes.
        ((RemoteActorRefProvider)((ExtendedActorSystem)near.System).Provider).Quarantine(far.Address, uid: null);
        await near.DisassociationAsync();
        abandoned.SetResult();

        (await far.DisassociationAsync()).RemoteAddress.Should().Be(near.Address);
        (await far.ResolveAsync(near.Address)).Path.Address.Should().Be(near.Address);
    }

    [Fact]
    public async Task Wrong_system_name_is_logged_with_the_name()
    {
        await using TestSystem near = TestSystem.Start(), far = TestSystem.Start();

        near.Select(far.Address.WithSystem("misspelt")).Tell("hello");

        (await near.WarningAsync("was cut")).Should().Contain("akka/misspelt");
    }

    [Fact]
    public async Task Caller_that_gives_another_nodes_id_as_its_address_is_cut_off()
    {
        NodeId other = NodeKey.Generate().Id;
        await using TestSystem caller = TestSystem.Start($"public-hostname = \"{other}.wire\""), far = TestSystem.Start();

        caller.Select(far.Address).Tell("hello");

        await far.WarningAsync($"gave the address of {other} as its own");
        await caller.WarningAsync("Tried to associate with unreachable remote address");
    }
}
