using Akka.Actor.Setup;

namespace Wire.Akka;

/// <summary>
/// The transport's settings that are given in code. Pass it to <c>WithWireRemoting</c>, or add it to an
/// <see cref="ActorSystemSetup"/>. What is left null comes from HOCON.
/// </summary>
public sealed class WireSetup : Setup
{
    /// <summary>
    /// A node to share with the application. The transport never disposes it, so terminate the actor system first. The
    /// default is null: the transport starts its own.
    /// </summary>
    public WireNode? Node { get; init; }

    /// <summary>
    /// The options for a node that the transport starts and disposes, in place of those in HOCON. It cannot be set with
    /// <see cref="Node"/>. The default is null: HOCON's options.
    /// </summary>
    public WireOptions? Options { get; init; }

    /// <summary>
    /// The host in this system's Akka address. The default is null: HOCON's <c>public-hostname</c>, or else the node's
    /// host. Allowed: a name or an IP address that others can dial, with no port.
    /// </summary>
    public string? PublicHostName { get; init; }

    /// <summary>
    /// The port in this system's Akka address. The default is null: HOCON's <c>public-port</c>, or else the node's
    /// port. Allowed: 1 to 65,535, or 0 for the node's port.
    /// </summary>
    public int? PublicPort { get; init; }

    /// <summary>
    /// Makes this system's address <c>akka.wire://system@&lt;id&gt;.wire:2552</c>. Others then find it through the
    /// node's seeds, also behind a NAT. The default is null: HOCON's <c>address-by-id</c>, or else false.
    /// </summary>
    public bool? AddressById { get; init; }
}
