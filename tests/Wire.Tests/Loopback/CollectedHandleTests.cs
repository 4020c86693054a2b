using System.Runtime.CompilerServices;
using Wire.Tests.Harness;

namespace Wire.Tests.Loopback;

public class CollectedHandleTests : NodeTest
{
    [NodeFact]
    public async Task Flush_reports_a_hand_back_once_though_the_handle_was_collected_in_between()
    {
        TestNode alice = Start(UdpOnly), bob = Start(options => options.Admit = _ => false);
        alice.IgnoreUndelivered();

        WeakReference handle = SendAndLetGo(alice, bob);
        await alice.Log.WaitForAsync(line => line.Text.Contains("were not delivered", StringComparison.Ordinal));
        await alice.FinishEventsAsync();
        await Eventually(() =>
        {
            GC.Collect();
            return !handle.IsAlive;
        });

        await FailsWith(WireError.Refused, alice.To(bob).FlushAsync());
        await alice.To(bob).FlushAsync();
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static WeakReference SendAndLetGo(TestNode from, TestNode to)
    {
        WireNodeHandle handle = from.To(to);
        handle.TrySend([1]).Should().BeTrue();
        return new WeakReference(handle);
    }
}
