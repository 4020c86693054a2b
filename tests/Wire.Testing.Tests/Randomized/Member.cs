using Wire.Associations;

namespace Wire.Testing.Tests.Randomized;

/// <summary>One identity in the run: a host, a key and a port, through any number of restarts.</summary>
internal sealed class Member(SimulatedHost host, WireOptions options)
{
    public SimulatedHost Host => host;

    public WireOptions Options => options;

    public List<Life> Lives { get; } = [];

    /// <summary>For each name that it serves, when it last did not.</summary>
    public Dictionary<string, TimeSpan> UnservedUntil { get; } = [];

    public Life Current => Lives[^1];

    public NodeAddress Address => Current.Node.Address;

    public override string ToString() => host.Name;
}

/// <summary>One member from a start to the next stop.</summary>
internal sealed class Life(Member member, WireNode node, TimeSpan startedAt)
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

    public WireNodeHandle HandleOf(Member peer) =>
        _handles.TryGetValue(peer, out var handle) ? handle : _handles[peer] = node.GetHandle(peer.Address);

    public override string ToString() => $"{member}.{member.Lives.IndexOf(this) + 1}";
}
