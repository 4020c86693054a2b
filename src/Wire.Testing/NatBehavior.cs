namespace Wire.Testing;

/// <summary>How much of the remote endpoint a NAT's mapping or filtering looks at. The terms are RFC 4787's.</summary>
public enum NatBehavior
{
    /// <summary>None of it: a socket has one outside port for all peers, or anyone may send to that port.</summary>
    EndpointIndependent,

    /// <summary>Its IP address.</summary>
    AddressDependent,

    /// <summary>Its IP address and its port.</summary>
    AddressAndPortDependent,
}
