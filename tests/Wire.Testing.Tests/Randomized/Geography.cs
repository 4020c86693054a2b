namespace Wire.Testing.Tests.Randomized;

/// <summary>Draws the networks that hosts are in: the public one, homes of their own or shared, offices, and NATs in a row.</summary>
internal sealed class Geography(Simulation simulation)
{
    private readonly Random _random = simulation.Random;
    private readonly List<SimulatedNat> _nats = [];

    /// <summary>The same for hosts and for homes, so that in some runs most pairs have it.</summary>
    public double ShareOfIPv6 { get; } = simulation.Random.OneOf(0.1, 0.4, 0.9);

    /// <summary>Null is the public network.</summary>
    public SimulatedNat DrawPlace() => _random.Next(10) switch
    {
        0 => null,
        1 or 2 when _nats.Count > 0 => _random.OneOf(_nats),
        3 when _nats.Count > 0 => AddNat(_random.OneOf(_nats)),
        4 => AddNat(AddNat(parent: null)),
        _ => AddNat(parent: null),
    };

    private SimulatedNat AddNat(SimulatedNat parent)
    {
        NatOptions kind = _random.Next(7) switch
        {
            0 => NatOptions.Office,
            1 => NatOptions.Symmetric,
            2 or 3 => new NatOptions { Mapping = DrawBehavior(), Filtering = DrawBehavior(), PreservesPorts = _random.Chance(0.5) },
            _ => NatOptions.HomeRouter,
        };
        NatOptions options = kind with
        {
            BindingTimeout = TimeSpan.FromSeconds(_random.OneOf(20, 30, 120)),
            Hairpins = _random.Chance(0.3),
            AcceptsStrayPackets = _random.Chance(0.3),
            HasIPv6 = _random.Chance(ShareOfIPv6),
        };
        SimulatedNat nat = parent is null ? simulation.Network.AddNat(options) : parent.AddNat(options);
        simulation.Log($"{nat} is {nat.Address} on {parent?.Name ?? "the public network"}: {options}");
        _nats.Add(nat);
        return nat;
    }

    private NatBehavior DrawBehavior() => _random.OneOf(Enum.GetValues<NatBehavior>());
}
