using Wire.Primitives;
using Wire.Testing.Tests.Platform;

namespace Wire.Testing.Tests.Nats;

/// <summary>Single packets between bare sockets. Each call takes 10 ms.</summary>
internal static class Probes
{
    public static BareProcess Behind(this Simulation sim, SimulatedNat nat) => new(sim, nat.AddHost());

    public static Endpoint At(this SimulatedNat nat, int port) => Endpoint.From(nat.Address, port);

    public static Endpoint IPv4(this BareProcess process) => Endpoint.From(process.Host.Address, process.Binding.Local.Port);

    public static Endpoint IPv6(this BareProcess process) => Endpoint.From(process.Host.Addresses[1], process.Binding.Local.Port);

    /// <summary>The source that the receiver sees, or null if the datagram does not arrive.</summary>
    public static async Task<Endpoint?> Probe(this Simulation sim, BareProcess from, BareProcess to, Endpoint? at = null, int hopLimit = 0)
    {
        to.Datagrams.Clear();
        if (hopLimit > 0)
        {
            from.Binding.Datagrams.SendWithHopLimit([1], at ?? to.IPv4(), hopLimit);
        }
        else
        {
            from.Send(new AddressPair(at ?? to.IPv4()), [1]);
        }

        await sim.Seconds(0.01);
        return to.Datagrams.Count == 0 ? null : to.Datagrams.Single().Path.Remote;
    }

    public static async Task<Endpoint> Seen(this Simulation sim, BareProcess from, BareProcess to, Endpoint? at = null) =>
        await sim.Probe(from, to, at) ?? throw new InvalidOperationException($"Nothing came from {from.Host} to {to.Host}.");

    public static async Task<bool> Reaches(this Simulation sim, BareProcess from, BareProcess to, Endpoint? at = null, int hopLimit = 0) =>
        await sim.Probe(from, to, at, hopLimit) is not null;

    public static async Task<BareStream> Dial(this Simulation sim, BareProcess from, Endpoint to)
    {
        var stream = new BareStream(from.Platform.Connect(from.Binding.Local, to, 64 * 1024), isConnected: null);
        await sim.Seconds(0.01);
        return stream;
    }

    /// <summary>Runs a test with one process behind a NAT, and one on the public network.</summary>
    public static Task Across(NatOptions options, Func<Simulation, SimulatedNat, BareProcess, BareProcess, Task> test) =>
        Simulation.RunAsync(1, sim =>
        {
            SimulatedNat nat = sim.Network.AddNat(options);
            return test(sim, nat, sim.Behind(nat), new BareProcess(sim));
        });
}
