using System.Net;
using Wire.Primitives;

namespace Wire.Testing.Nats;

/// <summary>What an address leads to: a host, or a NAT that decides where the packet goes next.</summary>
internal interface IAddressOwner
{
    string Name { get; }
}

/// <summary>
/// A network in which each address has one meaning: the public one, or the inside of a NAT. An IPv6 address is in every
/// realm from its host's outwards, and leads to the next NAT on the way in.
/// </summary>
internal sealed class Realm(SimulatedNat? nat, IPNetwork subnet)
{
    private readonly Dictionary<Endpoint, IAddressOwner> _owners = [];

    // A router has its subnet's first address.
    private readonly AddressPool _pool = new(subnet, reserved: nat is null ? 0u : 1u);

    public IAddressOwner? Find(Endpoint endpoint) => _owners.GetValueOrDefault(endpoint with { Port = 0 });

    /// <summary>Whether a packet for this endpoint stays here, even if nothing has the address.</summary>
    public bool Holds(Endpoint endpoint) => _pool.Contains(endpoint) || Find(endpoint) is not null;

    public void Add(Endpoint address, IAddressOwner owner) => _owners.Add(address, owner);

    public void Remove(Endpoint address) => _owners.Remove(address);

    /// <summary>The next address that is free here, and that <paramref name="mover"/> does not have already.</summary>
    public Endpoint Draw(SimulatedHost? mover = null, AddressPool? pool = null) =>
        (pool ?? _pool).Draw(address => Find(address) is null && mover?.Has(address) != true)
            ?? throw new InvalidOperationException($"{subnet} is full. NatOptions.Subnet sets a larger subnet.");

    /// <summary>Throws unless the address can be given out here. What <paramref name="mover"/> has is free.</summary>
    public Endpoint Checked(IPAddress address, SimulatedHost? mover = null)
    {
        var endpoint = Endpoint.From(address, 0);
        bool isMovers = endpoint.IsIPv4 ? Find(endpoint) == mover : mover?.Has(endpoint) == true;
        bool isTaken = Find(endpoint) is not null && !isMovers;
        if (isTaken || endpoint.IsWildcard || IPAddress.IsLoopback(address))
        {
            throw new ArgumentException(
                $"{address} is taken, or is not an address that other hosts could dial.", nameof(address));
        }

        return nat is null || _pool.Contains(endpoint)
            ? endpoint
            : throw new ArgumentException($"{address} is not in {subnet}, the subnet of {nat}.", nameof(address));
    }
}
