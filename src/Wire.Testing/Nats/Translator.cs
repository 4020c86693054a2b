using Wire.Primitives;
using Wire.Testing.Platform;

namespace Wire.Testing.Nats;

/// <summary>One NAT's tables: rewrites the packets that it lets through, and counts those that it drops.</summary>
internal sealed class Translator(SimulatedNat nat, SimulatedNetwork network)
{
    private const int FirstRandomPort = 1024;
    private const int RandomPorts = 65_536 - FirstRandomPort;

    // Linux's timeout for a UDP flow that has had no answer.
    private const long StrayLifetime = 30 * Time.Second;

    private readonly long _timeout = Time.From(nat.Options.BindingTimeout);

    // Both hold the same bindings, so the number of ports bounds them. One that has expired stays until it is replaced.
    private readonly Dictionary<(Endpoint Inside, Endpoint Remote), Binding> _byFlow = [];
    private readonly Dictionary<ushort, Binding> _byPort = [];

    private readonly Dictionary<ushort, SimulatedStreamSocket> _callers = [];
    private readonly SortedList<ushort, Endpoint> _forwards = [];
    private readonly FlowSet _openings = new(network.Scheduler, Time.From(nat.Options.BindingTimeout));
    private readonly FlowSet _strays = new(network.Scheduler, StrayLifetime);

    private NatOptions Options => nat.Options;

    public void Forward(ushort port, Endpoint target)
    {
        Unbind(_byPort.GetValueOrDefault(port));
        _forwards[port] = target;
    }

    public void Forget()
    {
        _byFlow.Clear();
        _byPort.Clear();
        _callers.Clear();
        _openings.Clear();
        _strays.Clear();
    }

    /// <summary>The inside endpoint that an outside one stands for just now, whoever asks.</summary>
    public Endpoint? FindInside(Endpoint outside)
    {
        if (!outside.IsIPv4)
        {
            return outside;
        }

        return _forwards.TryGetValue(outside.Port, out Endpoint target)
            ? target
            : FindBinding(outside.Port)?.Flow.Inside;
    }

    public bool TryPassOut(ref Header packet)
    {
        if (packet.IsUdp && Options.BlocksUdp)
        {
            return Drop(packet, Fault.UdpBlocked);
        }

        if (--packet.HopLimit == 0)
        {
            return Drop(packet, Fault.HopLimit);
        }

        if (packet.Destination.Host == nat.Outside && !Options.Hairpins)
        {
            return Drop(packet, Fault.NoHairpin);
        }

        if (packet.Source.IsIPv4)
        {
            if ((packet.IsUdp ? MapDatagram(packet.Source, packet.Destination) : MapConnection(packet)) is not { } port)
            {
                return Drop(packet, Fault.NatFiltering);
            }

            packet.Source = nat.Outside with { Port = port };
        }

        if (packet.IsUdp)
        {
            _openings.Refresh(packet.Source, Reduce(packet.Destination, Options.Filtering));
        }

        return true;
    }

    public bool TryPassIn(ref Header packet)
    {
        if (packet.IsUdp && Options.BlocksUdp)
        {
            return Drop(packet, Fault.UdpBlocked);
        }

        if (!Admits(packet) || FindInside(packet.Destination) is not { } inside)
        {
            if (Options.AcceptsStrayPackets && packet.IsUdp && packet.Destination.IsIPv4)
            {
                _strays.Refresh(packet.Destination, packet.Source);
            }

            return Drop(packet, Fault.NatFiltering);
        }

        if (--packet.HopLimit == 0)
        {
            return Drop(packet, Fault.HopLimit);
        }

        packet.Destination = inside;
        return true;
    }

    /// <summary>The part of a remote endpoint that counts under this behaviour.</summary>
    private static Endpoint Reduce(Endpoint remote, NatBehavior behavior) => behavior switch
    {
        NatBehavior.EndpointIndependent => default,
        NatBehavior.AddressDependent => remote with { Port = 0 },
        _ => remote,
    };

    private bool Admits(in Header packet)
    {
        if (packet.Destination.IsIPv4 && _forwards.ContainsKey(packet.Destination.Port))
        {
            return true;
        }

        return packet.IsUdp
            && _openings.Contains(packet.Destination, Reduce(packet.Source, Options.Filtering))
            && !_strays.Contains(packet.Destination, packet.Source);
    }

    private ushort? MapDatagram(Endpoint inside, Endpoint remote)
    {
        if (_forwards.IndexOfValue(inside) is >= 0 and int index)
        {
            return _forwards.Keys[index];
        }

        Binding? binding = FindBinding((inside, remote)) ?? FindOrBind(inside, remote);
        binding?.LastUsed = network.Scheduler.Now;
        return binding?.Port;
    }

    private Binding? FindOrBind(Endpoint inside, Endpoint remote)
    {
        bool HasStray(ushort port) => _strays.Contains(nat.Outside with { Port = port }, remote);
        bool IsFree(ushort port) => FindBinding(port) is null;

        var flow = (inside, Reduce(remote, Options.Mapping));
        Binding? shared = FindBinding(flow);
        ushort? port = shared?.Port ?? ChoosePort(inside.Port, IsFree);
        if (port is { } usual && HasStray(usual))
        {
            // The router's own flow has that port for this remote endpoint. Other peers still see the usual one.
            network.Journal.Record(Fault.NatPortClash, nat);
            return Bind((inside, remote), DrawPort(other => IsFree(other) && !HasStray(other)));
        }

        return shared ?? Bind(flow, port);
    }

    private ushort? MapConnection(in Header packet)
    {
        SimulatedStreamSocket caller = packet.Caller!;
        bool IsFree(ushort port) => _callers.GetValueOrDefault(port) is not { IsOpen: true } user || user == caller;

        ushort? port = ChoosePort(packet.Source.Port, IsFree);
        if (port is not null)
        {
            _callers[port.Value] = caller;
        }

        return port;
    }

    private ushort? ChoosePort(ushort inside, Predicate<ushort> isFree) =>
        Options.PreservesPorts && isFree(inside) && !_forwards.ContainsKey(inside) ? inside : DrawPort(isFree);

    private ushort? DrawPort(Predicate<ushort> isFree)
    {
        int start = network.Random.Next(RandomPorts);
        for (int step = 0; step < RandomPorts; step++)
        {
            ushort port = (ushort)(FirstRandomPort + ((start + step) % RandomPorts));
            if (isFree(port) && !_forwards.ContainsKey(port))
            {
                return port;
            }
        }

        return null;
    }

    private Binding? Bind((Endpoint Inside, Endpoint Remote) flow, ushort? freePort)
    {
        if (freePort is not { } port)
        {
            return null;
        }

        Unbind(_byFlow.GetValueOrDefault(flow));
        Unbind(_byPort.GetValueOrDefault(port));
        network.Journal.Write($"{nat} binds {flow.Inside} to port {port}");
        return _byFlow[flow] = _byPort[port] = new Binding(flow, port);
    }

    private void Unbind(Binding? binding)
    {
        if (binding is not null)
        {
            _byFlow.Remove(binding.Flow);
            _byPort.Remove(binding.Port);
        }
    }

    private Binding? FindBinding(ushort port) => IfLive(_byPort.GetValueOrDefault(port));

    private Binding? FindBinding((Endpoint Inside, Endpoint Remote) flow) => IfLive(_byFlow.GetValueOrDefault(flow));

    private Binding? IfLive(Binding? binding) => network.Scheduler.Now - binding?.LastUsed < _timeout ? binding : null;

    private bool Drop(in Header packet, Fault fault)
    {
        nat.Drop(packet, fault);
        return false;
    }

    private sealed record Binding((Endpoint Inside, Endpoint Remote) Flow, ushort Port)
    {
        public long LastUsed { get; set; }
    }
}
