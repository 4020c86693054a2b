using Wire.Platform;
using Wire.Routing;

namespace Wire.Handshakes;

/// <summary>The ways that one first flight has gone. They decide which answers count, and what an answer proves.</summary>
internal sealed class DialWays
{
    private const int MaxWays = 64;

    private readonly List<Route> _ways = [];
    private bool _wentBySocket;

    /// <summary>A relay has seen the flight, and could answer it in any endpoint's name.</summary>
    public bool WentByRelay { get; private set; }

    public bool WentOneWay => _ways is [{ IsDirect: true }] && !_wentBySocket;

    public void Add(Route route)
    {
        WentByRelay |= route.Relay is not null;
        _wentBySocket |= route.Tunnel is not null;
        if (route.Tunnel is null && !Contains(route))
        {
            if (_ways.Count == MaxWays)
            {
                _ways.RemoveAt(0);
            }

            _ways.Add(route);
        }
    }

    /// <summary>The way that an answer counts as having come, or null. Nothing is sent to an address just because an answer claims it.</summary>
    public Route? WayOf(Route arrival)
    {
        if (arrival.Tunnel is not null || Contains(arrival))
        {
            return arrival;
        }

        // A host with several addresses may answer from any.
        return arrival.IsDirect && _ways is [{ IsDirect: true, Remote: Endpoint only }] ? Route.To(only) : null;
    }

    private bool Contains(Route route) => _ways.Exists(way => way.IsSameWay(route));
}
