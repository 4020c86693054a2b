namespace Wire;

/// <summary>The path that messages take to a peer.</summary>
public sealed class SourceRoute
{
    internal static readonly SourceRoute Direct = new([]);

    internal SourceRoute(NodeAddress[] relays) => Relays = Array.AsReadOnly(relays);

    /// <summary>The nodes in between, in order. Empty when the path is direct.</summary>
    public IReadOnlyList<NodeAddress> Relays { get; }

    /// <summary>"direct", or "via" and the relays.</summary>
    public override string ToString() => Relays.Count == 0 ? "direct" : $"via {string.Join(", ", Relays)}";
}
