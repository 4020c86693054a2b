using Akka.Actor.Setup;

namespace Wire.Akka;

/// <summary>
/// The transport's settings that are given in code. Pass it to <c>WithWireRemoting</c>, or add it to an
/// <see cref="ActorSystemSetup"/>. What is left null comes from HOCON.
/// </summary>
public sealed class WireSetup : Setup
{
    /// <summary>
    /// A node to share with the application. The transport never disposes it, so terminate the actor system first.
    /// </summary>
    public WireNode? Node { get; init; }

    /// <summary>The options for a node that the transport starts and disposes, in place of those in HOCON.</summary>
    public WireOptions? Options { get; init; }

    /// <summary>The host in this system's Akka address. By default it is the node's.</summary>
    public string? PublicHostName { get; init; }

    /// <summary>The port in this system's Akka address. By default it is the node's.</summary>
    public int? PublicPort { get; init; }

    /// <summary>
    /// Makes this system's address <c>akka.wire://system@&lt;id&gt;.wire:2552</c>. Others then find it through the
    /// node's seeds, also behind a NAT.
    /// </summary>
    public bool? AddressById { get; init; }
}
