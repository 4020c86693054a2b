using Wire.Primitives;

namespace Wire.Peers;

/// <summary>Takes a dead peer's paths in turn, a few for each probe dial, and the likeliest every time.</summary>
internal sealed class ProbeRotation
{
    private const int PathsPerProbe = 3;

    /// <summary>A dial to a ticket's dead relay costs much more than a probe.</summary>
    private const int ProbesPerRelayDial = 4;

    // The same for both of a probe's sends, since a relay drops the first while it dials the peer.
    private NetworkPath[]? _others;
    private int _offset;
    private int _probes;

    /// <summary>The relay that the last association ended on.</summary>
    public NodeId? LastRelay { get; set; }

    /// <summary>This probe should also dial the relays that tickets have named.</summary>
    public bool DialsRelays => _probes % ProbesPerRelayDial == 0;

    public bool HasOthers => _others is not null;

    public void BeginProbe()
    {
        _others = null;
        _probes++;
    }

    /// <summary>Gives this probe every path but the last endpoint, to begin one further on than before.</summary>
    public void SetOthers(NetworkPath[] others)
    {
        _offset = (_offset + 1) % Math.Max(1, others.Length);
        _others = [.. others[_offset..], .. others[.._offset]];
    }

    /// <summary>The last endpoint; the last relay or the name's likeliest record; and the others.</summary>
    public IEnumerable<NetworkPath> Choose(IEnumerable<NetworkPath> last, Endpoint[] resolved)
    {
        IEnumerable<NetworkPath> likely = _others!
            .Where(path => path.Relay is { } relay && relay.Address.Id == LastRelay)
            .Concat(resolved.Select(NetworkPath.To));
        return last.Union(likely.Take(1)).Union(_others!).Take(PathsPerProbe);
    }
}
