using Wire.Primitives;

namespace Wire.Handshakes;

/// <summary>
/// The paths that one first flight was sent on. They decide which answers count, and what an answer proves.
/// </summary>
internal sealed class DialPaths
{
    private const int MaxPaths = 64;

    private readonly List<NetworkPath> _paths = [];
    private bool _wentBySocket;

    /// <summary>A relay has seen the flight, and could answer it in any endpoint's name.</summary>
    public bool WentByRelay { get; private set; }

    public bool WentByOnePath => _paths is [{ IsDirect: true }] && !_wentBySocket;

    public void Add(NetworkPath path)
    {
        WentByRelay |= path.Relay is not null;
        _wentBySocket |= path.Tunnel is not null;
        if (path.Tunnel is null && !Contains(path))
        {
            if (_paths.Count == MaxPaths)
            {
                _paths.RemoveAt(0);
            }

            _paths.Add(path);
        }
    }

    /// <summary>
    /// The path that an answer is attributed to, or null. Nothing is sent to an endpoint just because an answer claims
    /// it.
    /// </summary>
    public NetworkPath? Match(NetworkPath arrival)
    {
        if (arrival.Tunnel is not null || Contains(arrival))
        {
            return arrival;
        }

        // A host with several addresses may answer from any.
        return arrival.IsDirect && _paths is [{ IsDirect: true, Remote: Endpoint only }] ? NetworkPath.To(only) : null;
    }

    private bool Contains(NetworkPath path) => _paths.Exists(sent => sent.IsSameAs(path));
}
