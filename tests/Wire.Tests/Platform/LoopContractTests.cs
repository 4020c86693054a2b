using System.Net;
using System.Net.Sockets;
using Wire.Platform;
using Wire.Platform.Portable;
using Wire.Primitives;

namespace Wire.Tests.Platform;

public class LoopContractTests : BackEnds
{
    [Theory, MemberData(nameof(All))]
    public void Turns_run_on_one_named_background_thread(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);

        loop.Thread.Name.Should().Be("Wire selector");
        loop.Thread.IsBackground.Should().BeTrue();
        loop.Run(() => loop.Platform.IsLoopThread).Should().BeTrue();
        loop.Platform.IsLoopThread.Should().BeFalse();
        loop.Invoking(started => started.Platform.Start(started)).Should().Throw<InvalidOperationException>();
    }

    [Theory, MemberData(nameof(All))]
    public void No_wake_is_lost_and_none_causes_more_than_one_turn(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);
        int steps = 0;

        Parallel.For(0, 2_000, new ParallelOptions { MaxDegreeOfParallelism = 2 }, _ => loop.Run(() => steps++));

        steps.Should().Be(2_000);
        loop.Turns.Should().BeLessThanOrEqualTo(2_002);
    }

    [Theory, MemberData(nameof(All))]
    public void Loop_sleeps_until_each_deadline_without_spinning(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);
        var turnsTaken = new TaskCompletionSource<int>();
        loop.Run(() =>
        {
            int firstTurn = loop.Turns, deadlines = 0;
            long due = 0;
            loop.NextDeadline = () =>
            {
                if (loop.Platform.Now >= due && ++deadlines <= 20)
                {
                    due = loop.Platform.Now + 1_700;
                }

                if (deadlines > 20)
                {
                    turnsTaken.TrySetResult(loop.Turns - firstTurn);
                    return Time.Never;
                }

                return due;
            };
        });

        TestLoop.Await(turnsTaken).Should().BeInRange(20, 45);
    }

    [Theory, MemberData(nameof(All))]
    public void Deadline_that_is_long_past_or_years_away_does_not_overflow(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);
        var turnedAgain = new TaskCompletionSource<int>();
        loop.Run(() =>
        {
            int last = loop.Turns + 3;
            loop.NextDeadline = () =>
            {
                if (loop.Turns < last)
                {
                    return Time.LongAgo;
                }

                turnedAgain.TrySetResult(loop.Turns);
                return Time.Never - 1;
            };
        });

        int turns = TestLoop.Await(turnedAgain);
        loop.Run(() => loop.Turns).Should().BeInRange(turns + 1, turns + 2);
    }

    [Theory, MemberData(nameof(All))]
    public void Wake_and_offload_work_before_the_first_turn_and_after_the_last(BackEnd backEnd)
    {
        IPlatform platform = Create(backEnd);
        platform.Wake();
        new TestLoop(platform).Dispose();
        platform.Wake();

        var work = new ThreadProbe();
        platform.Offload(work);

        TestLoop.Await(work.RanOnPool).Should().BeTrue();
    }

    [Theory, MemberData(nameof(All))]
    public void Socket_disposed_during_dispatch_passes_no_event_to_itself_or_its_successor(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);
        Binding[] bindings = [.. Enumerable.Range(0, 8).Select(_ => loop.Bind(listen: false))];
        int calls = 0;
        var first = new TaskCompletionSource<bool>();
        var idle = new TestLoop.Handler(_ => calls++);
        var closer = new TestLoop.Handler(_ =>
        {
            calls++;
            foreach (Binding binding in bindings)
            {
                binding.Datagrams.Dispose();
                loop.Bind(listen: false).Datagrams.Watch(idle, Readiness.Read);
            }

            first.TrySetResult(true);
        });

        loop.Run(() => Array.ForEach(bindings, binding => binding.Datagrams.Watch(closer, Readiness.Read | Readiness.Write)));
        TestLoop.Await(first);

        loop.Run(() => calls).Should().Be(1);
    }

    [Fact]
    public void Wake_channel_hears_itself_and_no_other_socket()
    {
        using var channel = new WakeChannel();

        ExpectOnlyItsOwnSignal(channel);
    }

    [Fact]
    public void Wake_channel_with_no_folder_to_name_it_in_uses_loopback()
    {
        using var channel = new WakeChannel([Path.Combine(Path.GetTempPath(), $"{Guid.NewGuid():N}", "missing")]);

        IPAddress.IsLoopback(((IPEndPoint)channel.Socket.LocalEndPoint).Address).Should().BeTrue();
        ExpectOnlyItsOwnSignal(channel);
    }

    [Theory]
    [InlineData(SocketError.Interrupted, 2)]
    [InlineData(SocketError.NoBufferSpaceAvailable, 1)]
    public void Failed_select_reports_no_idle_socket_and_loses_no_event(SocketError error, int failsOneIn)
    {
        int calls = 0, falseAlarms = 0;
        using var loop = new TestLoop(new PortablePlatform((readable, writable, failed, microseconds) =>
        {
            if (++calls % failsOneIn == 0)
            {
                throw new SocketException((int)error);
            }

            Socket.Select(readable, writable, failed, microseconds);
        }));
        Binding idle = loop.Bind(), busy = loop.Bind();
        loop.Run(() => idle.Datagrams.Watch(new TestLoop.Handler(_ => falseAlarms++), Readiness.Read));

        loop.Send(busy, busy.Local, [1]);
        loop.Expect(busy, [1]);
        loop.ConnectPair(busy).Caller.Should().NotBeNull();

        calls.Should().BeGreaterThan(2 * failsOneIn);
        loop.Run(() => falseAlarms).Should().Be(0);
    }

    [Fact]
    public void Wake_channel_is_out_of_a_packet_filters_reach_wherever_the_host_allows()
    {
        using var channel = new WakeChannel();

        (channel.Socket.AddressFamily == AddressFamily.Unix).Should().Be(!OperatingSystem.IsWindows());
    }

    internal static void ExpectOnlyItsOwnSignal(WakeChannel channel)
    {
        using var other = new Socket(channel.Socket.AddressFamily, SocketType.Dgram, ProtocolType.Unspecified);

        // Linux and loopback turn a stranger away from a connected socket. Elsewhere its name is already gone.
        _ = Record.Exception(() => other.SendTo([7], channel.Socket.LocalEndPoint));
        channel.Signal();

        channel.Socket.Poll(TestLoop.Patience, SelectMode.SelectRead).Should().BeTrue();
        channel.Drain();
        channel.Socket.Available.Should().Be(0);
    }

    private sealed class ThreadProbe : IThreadPoolWorkItem
    {
        public TaskCompletionSource<bool> RanOnPool { get; } = new();

        public void Execute() => RanOnPool.SetResult(Thread.CurrentThread.IsThreadPoolThread);
    }
}
