using Wire.Testing.Tests.FieldFaults;
using static Wire.Testing.NatBehavior;

namespace Wire.Testing.Tests.Traversal;

/// <summary>Every kind of network dials every kind. The outcomes are the table in docs/nat.md.</summary>
public class MatrixTests
{
    // A NAT is named by its mapping and its filtering.
    private static readonly Dictionary<string, NatOptions> Places = new(
    [
        new("public", null),
        new("office", NatOptions.Office),
        .. from mapping in Enum.GetValues<NatBehavior>()
           from filtering in Enum.GetValues<NatBehavior>()
           select KeyValuePair.Create(
               $"{Abbreviate(mapping)}/{Abbreviate(filtering)}",
               new NatOptions { Mapping = mapping, Filtering = filtering, PreservesPorts = false }),
    ]);

    public static IEnumerable<object[]> Pairs => from near in Places.Keys from far in Places.Keys select new[] { near, far };

    [Theory]
    [MemberData(nameof(Pairs))]
    public Task Pair_talks_at_once_and_goes_direct_if_its_nats_allow(string caller, string called) => Stage.RunAsync(async stage =>
    {
        (NatOptions near, NatOptions far) = (Places[caller], Places[called]);
        SimulatedHost Host(NatOptions nat) => nat is null ? stage.Network.AddHost() : stage.HostBehind(nat);
        Actor relay = stage.StartRelay();
        Actor alice = await stage.JoinAsync(Host(near), relay), bob = await stage.JoinAsync(Host(far), relay);

        TimeSpan began = stage.Simulation.Elapsed;
        Pair pair = await Pair.MeetAsync(stage, alice, bob);
        (stage.Simulation.Elapsed - began).TotalSeconds.Should().BeLessThan(0.15);
        await Task.WhenAll(pair.TalkAsync(seconds: 0.5), stage.Seconds(3));

        bool isDirect = GetsAnAnswer(near, far) || GetsAnAnswer(far, near);
        (pair.IsDirect, pair.IsRelayed).Should().Be((isDirect, !isDirect));
        int changes = pair.RouteChanges;
        for (int round = 0; round < 10; round++)
        {
            await Task.WhenAll(pair.Forth.SendAsync(size: 3_000), pair.Back.SendAsync(), stage.Seconds(4));
        }

        pair.RouteChanges.Should().Be(changes, "the path has settled");
        await stage.AllShouldArriveAsync();
    }, seeds: 1);

    /// <summary>
    /// Whether a datagram to the port that the relay sees gets in, and its answer too, while both sides send. Only a
    /// mapping that is independent of the endpoint uses that port for the peer as well.
    /// </summary>
    private static bool GetsAnAnswer(NatOptions sender, NatOptions receiver)
    {
        static bool KeepsItsPort(NatOptions nat) => nat is null or { Mapping: EndpointIndependent };
        static bool IgnoresPorts(NatOptions nat) => nat is not { Filtering: AddressAndPortDependent };

        bool isOpen = receiver is null or { Filtering: EndpointIndependent };
        bool getsIn = isOpen || (KeepsItsPort(receiver) && (IgnoresPorts(receiver) || KeepsItsPort(sender)));
        bool answerGetsIn = KeepsItsPort(receiver) || IgnoresPorts(sender);
        return getsIn && answerGetsIn && sender is not { BlocksUdp: true } && receiver is not { BlocksUdp: true };
    }

    private static string Abbreviate(NatBehavior behavior) => behavior switch
    {
        EndpointIndependent => "any",
        AddressDependent => "address",
        _ => "port",
    };
}
