using NetArchTest.Rules;
using Wire.Node;
using Wire.Peers;
using Wire.Platform;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Streams;

namespace Wire.Tests;

/// <summary>Reads the built assembly, and holds it to the layers in docs/architecture.md.</summary>
public class LayerTests
{
    private const string Face = "the public face";

    /// <summary>Lowest first. Folders in one row do not use each other.</summary>
    private static readonly string[][] Layers =
    [
        ["Primitives"], ["Diagnostics"], ["Platform"], ["Security"], ["Protocol"], ["Selector"], ["Streams"],
        ["Datagrams", "Sockets", "Handshakes"], ["Associations"], ["Peers"], [Face],
    ];

    /// <summary>Public types are all in the namespace Wire, wherever their files are.</summary>
    private static readonly Dictionary<Type, string> LowPublicTypes = new()
    {
        [typeof(NodeId)] = "Primitives",
        [typeof(NodeIdJsonConverter)] = "Primitives",
        [typeof(NodeAddress)] = "Primitives",
        [typeof(NodeAddressJsonConverter)] = "Primitives",
        [typeof(WireError)] = "Primitives",
        [typeof(WireException)] = "Primitives",
        [typeof(WireState)] = "Primitives",
        [typeof(Liveness)] = "Primitives",
        [typeof(SourceRoute)] = "Primitives",
        [typeof(NatKind)] = "Primitives",
        [typeof(CarrierStatistics)] = "Diagnostics",
        [typeof(PeerStatistics)] = "Diagnostics",
    };

    private static readonly Types Built = Types.InAssembly(typeof(WireNode).Assembly);

    private static readonly Type[] All =
    [
        .. typeof(WireNode).Assembly.GetTypes()
            .Where(type => !type.IsNested && type.Namespace?.Split('.')[0] == "Wire"),
    ];

    public static TheoryData<string> Folders => [.. Layers[..^1].SelectMany(row => row)];

    [Theory]
    [MemberData(nameof(Folders))]
    public void Folder_uses_only_those_below_it(string folder)
    {
        IEnumerable<string> notBelow = Layers.SkipWhile(row => !row.Contains(folder)).SelectMany(row => row);

        UsesOf(In([.. notBelow.Except([folder])]), by: In(folder)).Should().BeEmpty();
    }

    [Fact]
    public void Every_folder_has_a_layer() => All.Select(FolderOf).Should().BeSubsetOf(Layers.SelectMany(row => row));

    [Fact]
    public void Root_namespace_holds_only_public_types() =>
        All.Where(type => type.Namespace == "Wire").Should().OnlyContain(type => type.IsPublic);

    [Fact]
    public void No_part_of_a_peer_is_given_the_peer()
    {
        Type[] keepers = [typeof(Peer), typeof(PeerTable), typeof(IPeerHost), typeof(Gatekeeper), typeof(SharedParts)];

        UsesOf([typeof(Peer)], by: [.. In("Peers").Except(keepers)]).Should().BeEmpty();
    }

    [Fact]
    public void Layers_know_nothing_of_what_is_not_their_job()
    {
        UsesOf([typeof(FrameReader), typeof(FrameWriter)], by: In("Peers")).Should().BeEmpty();
        UsesOf([typeof(IRelay), typeof(Outbox), typeof(OutgoingStreams)], by: In("Datagrams", "Sockets")).Should().BeEmpty();
        UsesOf([typeof(NetworkPath), typeof(Endpoint), typeof(ISocket)], by: In("Streams")).Should().BeEmpty();
    }

    [Fact]
    public void Check_sees_a_use_inside_a_lambda_and_an_async_method()
    {
        UsesOf([typeof(Discovery)], by: [typeof(Connector)]).Should().ContainSingle();
        UsesOf([typeof(PeerListener)], by: [typeof(LocalNode)]).Should().ContainSingle();
    }

    private static string FolderOf(Type type) => type.Namespace.Split('.') switch
    {
        [_] => LowPublicTypes.GetValueOrDefault(type, Face),
        [_, "Node" or "Typed", ..] => Face,
        var parts => parts[1],
    };

    private static Type[] In(params string[] folders) => [.. All.Where(type => folders.Contains(FolderOf(type)))];

    private static IEnumerable<string> UsesOf(Type[] used, Type[] by)
    {
        by.Should().NotBeEmpty();

        // AreOfType would read the assembly again for each type.
        HashSet<string> names = [.. by.Select(type => type.FullName)];
        PredicateList users = Built.That().MeetCustomRule(type => names.Contains(type.FullName));
        users.GetTypes().Should().HaveCount(names.Count);
        return users
            .ShouldNot().HaveDependencyOnAny([.. used.Select(type => type.FullName)])
            .GetResult().FailingTypes.Select(type => $"{type.FullName}: {type.Explanation}");
    }
}
