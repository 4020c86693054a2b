using System.Runtime.CompilerServices;
using Wire.Peers;
using Wire.Tests.Harness;

namespace Wire.Tests.Loopback;

public class PeerListTests : NodeTest
{
    [NodeFact]
    public async Task Peers_are_listed_without_the_lock_that_the_loop_takes()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        IReadOnlyList<WireNodeHandle> peers = null;
        var lister = new Thread(() => peers = alice.Node.GetPeers());

        lock (GateOf(alice.Node.Local.Peers))
        {
            lister.Start();
            lister.Join(Patience).Should().BeTrue("the list does not wait for the table's lock");
        }

        peers.Should().Equal(alice.To(bob));
    }

    [UnsafeAccessor(UnsafeAccessorKind.Field, Name = "_gate")]
    private static extern ref Lock GateOf(PeerTable table);
}
