using System.Net;
using System.Net.Sockets;
using System.Runtime.InteropServices;
using Wire.Platform;
using Wire.Platform.Host;
using Wire.Platform.Linux;
using Wire.Platform.Portable;
using Wire.Primitives;

namespace Wire.Tests.Platform;

/// <summary>These count descriptors or allocations, free a port or flip a switch, so nothing else may run beside them.</summary>
[CollectionDefinition(nameof(ProcessWideTests), DisableParallelization = true)]
[Collection(nameof(ProcessWideTests))]
public class ProcessWideTests : BackEnds
{
    [LinuxTheory, MemberData(nameof(All))]
    public void Platform_leaves_no_thread_or_descriptor_behind(BackEnd backEnd)
    {
        void Live()
        {
            Create(backEnd).Wake();
            using TestLoop loop = Start(backEnd);
            Binding binding = loop.Bind();
            loop.ConnectPair(binding);
            binding.Datagrams.Dispose();
            loop.Invoking(again => again.Bind(port: binding.Local.Port)).Should().Throw<SocketException>();
        }

        // The runtime opens some of its own on first use. Without a collection, no finalizer can hide a leak.
        Live();
        GC.TryStartNoGCRegion(64 << 20);
        int before = CountDescriptors();
        for (int life = 0; life < 10; life++)
        {
            Live();
        }

        int after = CountDescriptors();
        GC.Collect();
        after.Should().BeLessThanOrEqualTo(before);
    }

    [Theory, MemberData(nameof(All))]
    public void Port_can_be_bound_again_at_once_after_its_connections_closed(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);
        Binding first = loop.Bind();
        (IStreamSocket caller, IStreamSocket callee) = loop.ConnectPair(first);

        // The side that closes first is the one left in TIME_WAIT.
        loop.Run(callee.Dispose);
        loop.Until(caller, Readiness.Read, () => caller.Receive(new byte[1]) == IStreamSocket.Closed);
        loop.Run(caller.Dispose);
        first.Listener.Dispose();
        first.Datagrams.Dispose();

        loop.Bind(port: first.Local.Port).Local.Should().Be(first.Local);
    }

    [Theory, MemberData(nameof(AllOnEachLoopback))]
    public void Connect_that_reaches_its_own_socket_fails_and_frees_the_port(BackEnd backEnd, string address)
    {
        using TestLoop loop = Start(backEnd);
        Socket socket = SocketFactory.Create(TestLoop.At(address), SocketType.Stream, 0);
        socket.Bind(TestLoop.At(address).ToIPEndPoint());
        var own = (IPEndPoint)socket.LocalEndPoint;
        StreamSocket stream = ((HostPlatform)loop.Platform).WrapStream(socket, Endpoint.From(own));

        // Some systems refuse at once.
        if (loop.Run(() => stream.StartConnect(local: default)))
        {
            loop.Until(stream, Readiness.Write, () => true);
            loop.Run(stream.FinishConnect).Should().BeFalse();
        }

        loop.Run(stream.Dispose);

        // With no protocol named, the runtime does not let it bind over TIME_WAIT.
        using var successor = new Socket(own.AddressFamily, SocketType.Stream, ProtocolType.Unspecified);
        successor.Invoking(next => next.Bind(own)).Should().NotThrow();
    }

    [UnixTheory, InlineData(1), InlineData(70), InlineData(200)]
    public void Wake_channel_in_a_temporary_folder_of_any_length_works_and_leaves_no_file(int nameLength)
    {
        string previous = Environment.GetEnvironmentVariable("TMPDIR");
        DirectoryInfo root = Directory.CreateTempSubdirectory();
        try
        {
            Environment.SetEnvironmentVariable("TMPDIR", root.CreateSubdirectory(new string('x', nameLength)).FullName);

            using var channel = new WakeChannel(WakeChannel.Folders);

            channel.Socket.AddressFamily.Should().Be(AddressFamily.Unix);
            File.Exists(channel.Socket.LocalEndPoint.ToString()).Should().BeFalse();
            root.GetFiles("*", SearchOption.AllDirectories).Should().BeEmpty();
            LoopContractTests.ExpectOnlyItsOwnSignal(channel);
        }
        finally
        {
            Environment.SetEnvironmentVariable("TMPDIR", previous);
            root.Delete(recursive: true);
        }
    }

    [Fact]
    public void Epoll_is_on_for_Linux_on_x64_and_arm64()
    {
        bool isTuned = RuntimeInformation.ProcessArchitecture is Architecture.X64 or Architecture.Arm64;

        LinuxPlatform.IsSupported.Should().Be(OperatingSystem.IsLinux() && isTuned);
    }

    [LinuxTheory]
    [InlineData(null, false, typeof(LinuxPlatform))]
    [InlineData("portable", false, typeof(PortablePlatform))]
    [InlineData(null, true, typeof(PortablePlatform))]
    public void Linux_back_end_is_chosen_unless_the_portable_one_is_forced(string? variable, bool isSwitchSet, Type expected)
    {
        string previous = Environment.GetEnvironmentVariable("WIRE_BACKEND");
        try
        {
            Environment.SetEnvironmentVariable("WIRE_BACKEND", variable);
            AppContext.SetSwitch("Wire.UsePortableBackend", isSwitchSet);

            Platforms.Create().Should().BeOfType(expected);
        }
        finally
        {
            Environment.SetEnvironmentVariable("WIRE_BACKEND", previous);
            AppContext.SetSwitch("Wire.UsePortableBackend", false);
        }
    }

    [Theory, MemberData(nameof(All))]
    public void Datagrams_in_a_steady_exchange_allocate_nothing(BackEnd backEnd)
    {
        SettleCollector();
        using TestLoop loop = Start(backEnd);
        Binding binding = loop.Bind();
        IDatagramSocket socket = binding.Datagrams;
        var finished = new TaskCompletionSource<long>();
        long before = 0;
        int received = 0;
        var echo = new TestLoop.Handler(_ =>
        {
            for (int count = socket.Receive(out bool _); count > 0 && received < 1_100; count--)
            {
                socket.GetReceived(count - 1, out AddressPair path).CopyTo(socket.GetSendBuffer(64));
                socket.Send(64, path);
                socket.Flush();
                if (++received == 100)
                {
                    before = GC.GetAllocatedBytesForCurrentThread();
                }
                else if (received == 1_100)
                {
                    finished.SetResult(GC.GetAllocatedBytesForCurrentThread() - before);
                }
            }
        });

        loop.Run(() => socket.Watch(echo, Readiness.Read));
        loop.Send(binding, binding.Local, new byte[64]);

        TestLoop.Await(finished).Should().BeLessThan(1_000, "a thousand turns allocate less than a byte each");
    }

    /// <summary>A background collection charges each thread for its unused allocation buffer. A blocking one waits that out.</summary>
    internal static void SettleCollector() => GC.Collect();

    private static int CountDescriptors() => new DirectoryInfo("/proc/self/fd").GetFileSystemInfos()
        .Count(entry => entry.LinkTarget?.Split(':')[0] is "socket" or "anon_inode");
}
