using Wire.Primitives;

namespace Wire.Testing.Nats;

/// <summary>
/// A packet between two networks. It passes the sender's NATs when it is sent and the receiver's when it arrives, so
/// two packets can cross on the link, as hole punching needs.
/// </summary>
internal sealed class Transit(Header header, IAddressOwner next)
{
    /// <summary>The routers between any two addresses of the public network.</summary>
    private const int PublicRouters = 8;

    /// <summary>As it is on the link, with the source that the receiver will see.</summary>
    public Header Header => header;

    /// <summary>Takes a packet out through NATs until its destination is known. Null if it ends on the way.</summary>
    public static Transit? Depart(SimulatedHost sender, Header packet)
    {
        for (SimulatedNat? nat = sender.Nat; nat is not null; nat = nat.Parent)
        {
            if (nat.Inside.Holds(packet.Destination))
            {
                return Towards(nat.Inside.Find(packet.Destination), packet);
            }

            if (!nat.Translator.TryPassOut(ref packet))
            {
                return null;
            }

            if (packet.Destination.Host == nat.Outside)
            {
                // A hairpin goes out and in, but passes only one router.
                return Towards(nat, packet with { HopLimit = packet.HopLimit + 1 });
            }
        }

        IAddressOwner? owner = sender.Network.Public.Find(packet.Destination);
        packet.HopLimit -= owner == sender ? 0 : PublicRouters;
        if (packet.HopLimit <= 0)
        {
            sender.Network.Journal.Record(Fault.HopLimit, sender);
            return null;
        }

        return Towards(owner, packet);
    }

    /// <summary>
    /// The host whose link the packet takes. Where a NAT has no binding for it yet, one may be made before it arrives,
    /// so the likeliest host behind that NAT stands in. Null if there is none.
    /// </summary>
    public SimulatedHost? ExpectHost()
    {
        Endpoint destination = header.Destination;
        IAddressOwner owner = next;
        while (owner is SimulatedNat nat)
        {
            if (nat.Translator.FindInside(destination) is not { } inside || nat.Inside.Find(inside) is not { } inner)
            {
                return nat.Hosts.Find(host => host.Ports.IsInUse(destination.Port)) ?? nat.Hosts.FirstOrDefault();
            }

            (destination, owner) = (inside, inner);
        }

        return (SimulatedHost)owner;
    }

    /// <summary>Takes the packet in through NATs, and returns the host that gets it, if any does.</summary>
    public SimulatedHost? Arrive(out Endpoint destination)
    {
        Header packet = header;
        IAddressOwner? owner = next;
        while (owner is SimulatedNat nat)
        {
            owner = nat.Translator.TryPassIn(ref packet) ? nat.Inside.Find(packet.Destination) : null;
        }

        destination = packet.Destination;
        return owner as SimulatedHost;
    }

    private static Transit? Towards(IAddressOwner? owner, in Header packet) =>
        owner is null ? null : new(packet, owner);
}
