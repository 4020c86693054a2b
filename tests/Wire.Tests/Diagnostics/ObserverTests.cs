using System.Diagnostics.Metrics;
using Wire.Primitives;
using Wire.Tests.Hostile;

namespace Wire.Tests.Diagnostics;

/// <summary>Loggers and listeners can neither harm a node nor be flooded by it.</summary>
public class ObserverTests
{
    [Fact]
    public void Meter_listener_that_throws_harms_nothing()
    {
        // The meter belongs to the process. Mock nodes run on this thread, and other tests' nodes do not.
        int thread = Environment.CurrentManagedThreadId, thrown = 0;
        using var listener = new MeterListener();
        listener.InstrumentPublished = (instrument, _) =>
        {
            if (instrument is Histogram<double> { Meter.Name: "Wire" })
            {
                listener.EnableMeasurementEvents(instrument);
            }
        };
        listener.SetMeasurementEventCallback<double>((_, _, _, _) =>
        {
            if (Environment.CurrentManagedThreadId == thread)
            {
                thrown++;
                throw new InvalidOperationException("The listener is broken.");
            }
        });
        listener.Start();
        using MockNode alice = new(), bob = new(number: 1);
        var cable = new Cable(alice, bob);

        cable.Send(alice, bob, [1]);
        cable.Send(bob, alice, [2]);

        thrown.Should().BePositive();
        alice.Undelivered.Concat(bob.Undelivered).Should().BeEmpty();
    }

    [Fact]
    public void Log_lines_of_one_kind_are_limited_and_the_next_says_how_many_were_left_out()
    {
        using var node = new MockNode(new WireOptions { MaxOpenSockets = 0 });
        int Lines(string start) => node.Log.Count(line => line.Text().StartsWith(start, StringComparison.Ordinal));
        void LosePeers(int first, int count)
        {
            foreach (int number in Enumerable.Range(first, count))
            {
                var id = new NodeId([(byte)number, .. new byte[NodeId.Size - 1]]);
                node.Node.GetHandle(new NodeAddress(id, MockNode.EndpointOf(number))).TrySend([1]);
            }

            node.Platform.Advance(11 * Time.Second);
        }

        LosePeers(first: 1, count: 50);
        node.Undelivered.Should().HaveCount(50);
        Lines("Gave up on").Should().Be(20);

        LosePeers(first: 51, count: 1);
        Lines("Gave up on").Should().Be(21);
        Lines("Left out 30 messages with event id 8").Should().Be(1);
    }
}
