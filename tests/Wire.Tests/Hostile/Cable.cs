using Wire.Primitives;

namespace Wire.Tests.Hostile;

/// <summary>Carries datagrams between mock nodes, a millisecond at a time.</summary>
internal sealed class Cable(params MockNode[] nodes)
{
    /// <summary>How many copies of a datagram arrive.</summary>
    public Func<Datagram, int> Copies { get; init; } = _ => 1;

    public List<(Endpoint From, Datagram Datagram)> Seen { get; } = [];

    public void RunUntil(Func<bool> done)
    {
        for (int milliseconds = 0; !done(); milliseconds++)
        {
            milliseconds.Should().BeLessThan(30_000, "it should have happened by now");
            var inFlight = nodes.SelectMany(node => node.Sent.Select(datagram => (From: node.Local.Local, Datagram: datagram))).ToList();
            Array.ForEach(nodes, node => node.Sent.Clear());
            Seen.AddRange(inFlight);
            foreach (var (from, datagram) in inFlight)
            {
                for (int copies = Copies(datagram); copies > 0; copies--)
                {
                    Array.Find(nodes, node => node.Local.Local == datagram.Remote)?.Enqueue(from, datagram.Bytes);
                }
            }

            Array.ForEach(nodes, node => node.Platform.Advance(Time.Millisecond));
        }
    }

    /// <summary>Runs until the message is confirmed, and checks that it arrived once.</summary>
    public void Send(MockNode from, MockNode to, byte[] payload)
    {
        WireNodeHandle handle = from.Node.GetHandle(to.Node.Address);
        handle.TrySend(payload).Should().BeTrue();
        RunUntil(() => handle.QueuedBytes == 0);
        to.ReadAll().Should().ContainSingle().Which.Payload.ToArray().Should().Equal(payload);
    }
}
