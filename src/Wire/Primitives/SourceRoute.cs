using System.Net;
using Wire.Primitives;

namespace Wire;

/// <summary>The path that messages take to a peer.</summary>
public sealed class SourceRoute
{
    internal static readonly SourceRoute None = new([], default);

    private readonly Endpoint _endpoint;

    private SourceRoute(IReadOnlyList<NodeAddress> relays, Endpoint end) => (Relays, _endpoint) = (relays, end);

    /// <summary>The nodes in between, in order. Empty when the path is direct, or there is none.</summary>
    public IReadOnlyList<NodeAddress> Relays { get; }

    /// <summary>There is a path, and it has no relay.</summary>
    public bool IsDirect => _endpoint.Port != 0;

    /// <summary>Where a direct path ends. Null through a relay, and while there is no association.</summary>
    public IPEndPoint? EndPoint => IsDirect ? _endpoint.ToIPEndPoint() : null;

    /// <summary>"direct", or "via" and the relays.</summary>
    public override string ToString() => Relays.Count == 0 ? "direct" : $"via {string.Join(", ", Relays)}";

    /// <summary>This route itself, if it still describes the path.</summary>
    internal SourceRoute Follow(in NetworkPath path)
    {
        if (path.Relay?.Address is not { } relay)
        {
            return _endpoint == path.Remote ? this : new SourceRoute([], path.Remote);
        }

        return Relays is [{ } shown] && shown == relay ? this : new SourceRoute([relay], default);
    }
}
