using System.Net;
using Wire.Primitives;

namespace Wire.Testing.Nats;

/// <summary>Gives out an IPv4 subnet's addresses in turn, so that one is used again as late as can be.</summary>
internal sealed class AddressPool(IPNetwork subnet, uint reserved = 0)
{
    private readonly uint _base = (uint)Endpoint.From(subnet.BaseAddress, 0).Low;
    private readonly uint _size = 1u << (32 - subnet.PrefixLength);
    private uint _next;

    public bool Contains(Endpoint address) => address.IsIPv4 && (uint)address.Low - _base < _size;

    public Endpoint? Draw(Predicate<Endpoint> isFree)
    {
        // The first address names the subnet, and the last is for broadcasts.
        uint usable = _size - 2 - reserved;
        for (uint tried = 0; tried < usable; tried++)
        {
            var address = Endpoint.FromIPv4(_base + 1 + reserved + (_next++ % usable), 0);
            if (isFree(address))
            {
                return address;
            }
        }

        return null;
    }
}
