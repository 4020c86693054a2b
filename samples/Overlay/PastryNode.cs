using System.Collections.Concurrent;
using Wire;

namespace Overlay;

/// <summary>One member of a Pastry ring (Rowstron and Druschel, 2001). It owns its node, and trusts every other member.</summary>
internal sealed class PastryNode : IAsyncDisposable
{
    private const int LookupAttempts = 3;

    private static readonly TimeSpan LookupTimeout = TimeSpan.FromSeconds(30);
    private static readonly TimeSpan GossipInterval = TimeSpan.FromSeconds(10);

    private readonly ConcurrentDictionary<long, TaskCompletionSource<Answer>> _waiting = [];
    private readonly TimeProvider _time;
    private readonly Store _store;
    private readonly ITimer _gossip;
    private long _lastTicket;
    private int _rerouted;

    /// <summary>Starts a ring of one. The clock and the randomness are parameters so that a simulation can supply its own.</summary>
    public PastryNode(WireNode node, TimeProvider time, Random random)
    {
        (Node, _time) = (node, time);
        _store = new Store(node.Self, time);
        Membership = new Membership(node, random);
        Membership.LeavesChanged += _store.HandOver;
        node.LivenessChanged += OnLivenessChanged;
        node.Undelivered += OnUndelivered;
        _gossip = time.CreateTimer(state => _ = Membership.GossipAsync(), null, GossipInterval, GossipInterval);
        node.Serve(Services.Greetings, (peers, from, _) => new(Membership.Welcome(from, peers)));
        node.Serve(Services.Copies, (copy, _, _) => new(_store.Hold(copy)));
        node.Serve(Services.Answers, async (answer, _, _) => _waiting.GetValueOrDefault(answer.Ticket)?.TrySetResult(answer));

        // Not awaited: a put waits for other nodes, and the sender's next lookups need not.
        node.Serve(Services.Lookups, async (lookup, from, token) => _ = RouteAsync(lookup));
    }

    public WireNode Node { get; }

    public Membership Membership { get; }

    /// <summary>How many lookups came back from a failed hop and were sent another way.</summary>
    public int Rerouted => _rerouted;

    /// <summary>
    /// Has one of the node's seeds look up this node's own id. The root of that id knows this node's future neighbours.
    /// With no seed, the node stays a ring of one.
    /// </summary>
    public async Task JoinAsync()
    {
        if (await Node.JoinAsync() is [WireNodeHandle seed, ..])
        {
            Answer answer = await LookUpAsync(Node.Id, value: null, seed);
            await Membership.GreetAsync(answer.Root);
        }
    }

    public Task<Answer> PutAsync(NodeId key, string value) => LookUpAsync(key, value, Node.Self);

    public Task<Answer> GetAsync(NodeId key) => LookUpAsync(key, value: null, Node.Self);

    public ValueTask DisposeAsync()
    {
        _gossip.Dispose();
        return Node.DisposeAsync();
    }

    private async Task<Answer> LookUpAsync(NodeId key, string? value, WireNodeHandle start)
    {
        var lookup = new Lookup(key, value, Node.Address, Interlocked.Increment(ref _lastTicket), Hops: 0);
        Task<Answer> answer = (_waiting[lookup.Ticket] = new TaskCompletionSource<Answer>()).Task;
        try
        {
            for (int attempt = 1; ; attempt++)
            {
                await start.Service(Services.Lookups).SendAsync(lookup);
                try
                {
                    return await answer.WaitAsync(LookupTimeout, _time);
                }
                catch (TimeoutException) when (attempt < LookupAttempts)
                {
                    // Wire hands back what a hop never got, but a hop can also take a lookup and then die.
                }
            }
        }
        finally
        {
            _waiting.TryRemove(lookup.Ticket, out _);
        }
    }

    /// <summary>Passes a lookup on, or answers it. What does not fit a full queue is dropped, and the origin asks again.</summary>
    private async Task RouteAsync(Lookup lookup)
    {
        WireNodeHandle next = Membership.NextHop(lookup.Key);
        if (next.Id != Node.Id)
        {
            next.Service(Services.Lookups).TrySend(lookup with { Hops = lookup.Hops + 1 });
            return;
        }

        if (lookup.Value is not null)
        {
            await _store.PutAsync(lookup.Key, lookup.Value, Membership.Leaves);
        }

        var answer = new Answer(lookup.Ticket, Node.Address, lookup.Hops, _store.Find(lookup.Key));
        Node.GetHandle(lookup.Origin).Service(Services.Answers).TrySend(answer);
    }

    private void OnLivenessChanged(object? sender, LivenessChangedEventArgs change)
    {
        if (change.Current == Liveness.Dead)
        {
            Membership.Remove(change.Handle);
        }
    }

    private void OnUndelivered(object? sender, UndeliveredEventArgs returned)
    {
        Membership.Remove(returned.To);

        // A lookup that has made no hop is this node's own try at joining, and there is no other way for that.
        if (returned.Service == Services.Lookups.Name
            && Services.Lookups.Serializer.Deserialize(returned.Payload.Span) is { Hops: > 0 } lookup)
        {
            Interlocked.Increment(ref _rerouted);
            _ = RouteAsync(lookup with { Hops = lookup.Hops - 1 });
        }
    }
}
