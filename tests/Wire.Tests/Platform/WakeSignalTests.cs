using System.Net.Sockets;
using Wire.Platform.Portable;

namespace Wire.Tests.Platform;

/// <summary>These loops watch no socket, so the only one that they select is the wake channel.</summary>
public class WakeSignalTests
{
    [Fact]
    public void Wake_whose_signal_is_refused_still_gets_its_turn()
    {
        Socket channel = null;
        using var loop = new TestLoop(new PortablePlatform((readable, writable, failed, microseconds) =>
        {
            channel = readable.Single();
            Socket.Select(readable, writable, failed, microseconds);
        }));

        loop.Run(() => channel.Shutdown(SocketShutdown.Send));

        channel.Invoking(refusing => refusing.Send([1])).Should().Throw<SocketException>();
        ExpectOneTurnForEachWake(loop);
    }

    [Fact]
    public void Wake_whose_signal_is_dropped_still_gets_its_turn()
    {
        int dropped = 0;
        using var loop = new TestLoop(new PortablePlatform((readable, writable, failed, microseconds) =>
        {
            Socket.Select(readable, writable, failed, microseconds);
            while (readable is [Socket channel])
            {
                dropped += channel.Receive(new byte[1]);
                Socket.Select(readable, writable, failed, microseconds);
            }
        }));

        ExpectOneTurnForEachWake(loop);

        dropped.Should().BePositive();
    }

    [Fact]
    public void Wake_whose_signal_arrives_needs_no_timeout()
    {
        using var loop = new TestLoop(new PortablePlatform((readable, writable, failed, microseconds) =>
            Socket.Select(readable, writable, failed, microseconds == 0 ? 0 : Timeout.Infinite)));

        ExpectOneTurnForEachWake(loop);
    }

    [Fact]
    public void Idle_loop_sleeps_and_takes_no_turn_even_for_a_late_signal()
    {
        int lateSignals = 0, sleeps = 0;
        var slept = new TaskCompletionSource<bool>();
        using var loop = new TestLoop(new PortablePlatform((readable, writable, failed, microseconds) =>
        {
            bool isFullSleep = microseconds == PortablePlatform.WakeCheckInterval;
            if (isFullSleep && lateSignals < 3)
            {
                lateSignals += readable.Single().Send([1], SocketFlags.None, out _);
            }

            Socket.Select(readable, writable, failed, microseconds);
            if (isFullSleep && readable.Count == 0 && ++sleeps == 3)
            {
                slept.SetResult(true);
            }
        }));

        TestLoop.Await(slept);

        lateSignals.Should().Be(3);
        loop.Turns.Should().BeLessThanOrEqualTo(2, "there is the first turn, and one for the wake that starts a test's loop");
    }

    private static void ExpectOneTurnForEachWake(TestLoop loop)
    {
        const int Wakes = 4;
        int first = loop.Run(() => loop.Turns), last = first;
        for (int wake = 0; wake < Wakes; wake++)
        {
            last = loop.Run(() => loop.Turns);
        }

        // An earlier turn may have taken the first step, and left that step's wake a turn of its own.
        (last - first).Should().BeInRange(Wakes, Wakes + 1);
    }
}
