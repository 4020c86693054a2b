using System.Net;
using Wire.Associations;
using Wire.Node;
using Wire.Primitives;

namespace Wire.Testing.Tests.Randomized;

/// <summary>One identity in the run: a host, a key and a port, through any number of restarts.</summary>
internal sealed class Member(SimulatedHost host, WireOptions options)
{
    public SimulatedHost Host => host;

    public WireOptions Options => options;

    /// <summary>Empty in a run without NATs.</summary>
    public IReadOnlyList<Member> Seeds { get; init; } = [];

    /// <summary>It may be behind a NAT or move, so nobody can count on its address.</summary>
    public bool IsRoaming => Seeds.Count > 0 && !Seeds.Contains(this);

    public bool IsInOffice => Nats.Any(nat => nat.Options.BlocksUdp);

    /// <summary>Those that it is behind, from the innermost.</summary>
    public IEnumerable<SimulatedNat> Nats
    {
        get
        {
            for (SimulatedNat nat = host.Nat; nat is not null; nat = nat.Parent)
            {
                yield return nat;
            }
        }
    }

    /// <summary>All that its host and its NATs have had.</summary>
    public HashSet<IPAddress> Addresses { get; } = [];

    /// <summary>It has moved or lost its bindings, and need not have noticed before this time.</summary>
    public TimeSpan UnsettledUntil { get; set; }

    public List<Life> Lives { get; } = [];

    /// <summary>For each name that it serves, when it last did not.</summary>
    public Dictionary<string, TimeSpan> UnservedUntil { get; } = [];

    public Life Current => Lives[^1];

    public NodeAddress Address => Current.Node.Address;

    public void NoteAddresses() => Addresses.UnionWith(host.Addresses.Concat(Nats.Select(nat => nat.Address)));

    public override string ToString() => host.Name;
}

/// <summary>One member from a start to the next stop.</summary>
internal sealed class Life(Member member, WireNode node, TimeSpan startedAt, Action<Life, Member> dial)
{
    private readonly Dictionary<Member, WireNodeHandle> _handles = [];

    public Member Member => member;

    public WireNode Node => node;

    public TimeSpan StartedAt => startedAt;

    public bool IsRunning { get; set; } = true;

    public bool HasCrashed { get; set; }

    /// <summary>When the last of it left the network, which for an orderly stop is after it has lingered.</summary>
    public TimeSpan GoneAt { get; set; } = TimeSpan.MaxValue;

    public TimeSpan PausedUntil { get; set; }

    public TimeSpan TimePaused { get; set; }

    public TimeSpan NotReadingUntil { get; set; }

    public bool IsRebound { get; set; }

    public Task Reader { get; set; }

    public Servers Servers { get; set; }

    /// <summary>The streams that it has accepted and not disposed, and whose slots they hold.</summary>
    public Dictionary<WireStream, (WireNodeHandle, Association)> Accepted { get; } = [];

    public WireNodeHandle HandleOf(Member peer)
    {
        if (!_handles.TryGetValue(peer, out var handle))
        {
            // A connect gives the handle only once it has succeeded, and the workload does not wait for that.
            bool needsDial = peer.IsRoaming && peer != member && IsRunning;
            _handles[peer] = handle = needsDial ? HandleWithoutAddress(peer) : node.GetHandle(peer.Address);
            if (needsDial)
            {
                dial(this, peer);
            }
        }

        return handle;
    }

    public bool IsAssociatedWith(Member peer) =>
        node.Local.Peers.Active.Any(active => active.Association is not null && active.Address.Id == peer.Address.Id);

    public override string ToString() => $"{member}.{member.Lives.IndexOf(this) + 1}";

    private WireNodeHandle HandleWithoutAddress(Member peer) =>
        PeerListener.HandleOf(node.Local.Peers.GetOrAdd(new NodeAddress(peer.Address.Id, default(Endpoint)), isTrusted: false));
}
