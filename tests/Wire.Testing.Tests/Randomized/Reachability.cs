namespace Wire.Testing.Tests.Randomized;

/// <summary>Knows which paths a node can count on just now. A punch may fail, so behind NATs that is only a relay.</summary>
internal sealed class Reachability(Simulation simulation)
{
    /// <summary>Above this, TCP's own backoff can be silent for as long as DeadAfter.</summary>
    private const double MostLossForTcp = 0.03;

    /// <summary>A relayed round trip crosses four links, and loses at this rate what a direct one does at 28%.</summary>
    private const double MostLossForLeg = 0.15;

    public IReadOnlyCollection<Member> Partitioned { get; set; } = [];

    /// <summary>Those whose sockets are all reset or stalled as soon as they open.</summary>
    public List<Member> Ambushed { get; } = [];

    /// <summary>The observer's own pause is no excuse.</summary>
    public bool HasPath(Member observer, Member peer)
    {
        if (!IsUp(peer) || IsPartitioned(observer, peer))
        {
            return false;
        }

        if (!peer.IsRoaming)
        {
            return UdpWorks(observer, peer) || TcpWorks(observer, peer);
        }

        return peer.Seeds.Any(relay => HasLeg(peer, relay) && (relay == observer || (IsUp(relay) && HasLeg(observer, relay))));
    }

    /// <summary>Whether a large message may hardly move.</summary>
    public bool IsCrawling(Member observer, Member peer) =>
        !HasPath(observer, peer)
        || (!UdpWorks(observer, peer) && (Ambushed.Contains(observer) || Ambushed.Contains(peer)))
        || !Links(observer, peer).All(CarriesTcpWell)
        || (peer.IsRoaming && !peer.Seeds.All(relay => Links(observer, relay).Concat(Links(peer, relay)).All(CarriesTcpWell)));

    /// <summary>Whether the network lets the two carry relayed packets, once the client has dialled.</summary>
    public bool AllowsLeg(Member client, Member relay)
    {
        bool udpWorks = UdpWorks(client, relay) && !client.Current.IsRebound
            && Links(client, relay).All(link => link.Loss <= MostLossForLeg);

        // A relay cannot dial back through a NAT, so it counts only on a socket that nothing evicts.
        return !IsPartitioned(client, relay) && (udpWorks || (TcpWorks(client, relay) && KeepsSocket(client) && KeepsSocket(relay)));

        bool KeepsSocket(Member end) =>
            end.Options is { IsVersion1: false, MaxOpenSockets: Cluster.AmpleSockets } && !Ambushed.Contains(end);
    }

    private static bool CarriesTcpWell(Link link) => link is { MaxPacketSize: >= 1500, Loss: <= MostLossForTcp };

    private bool HasLeg(Member client, Member relay) =>
        client.Seeds.Contains(relay)
        && AllowsLeg(client, relay)
        && client.UnsettledUntil <= simulation.Elapsed
        && client.Current.IsAssociatedWith(relay)
        && relay.Current.IsAssociatedWith(client);

    private bool IsUp(Member member) => member.Current.IsRunning && member.Current.PausedUntil <= simulation.Elapsed;

    private bool IsPartitioned(Member one, Member other) => Partitioned.Contains(one) != Partitioned.Contains(other);

    private bool UdpWorks(Member observer, Member peer) =>
        !peer.Current.IsRebound && !observer.IsInOffice && !peer.IsInOffice && !Links(observer, peer).Any(link => link.BlocksUdp);

    /// <summary>A move kills a host's connections in silence, and it takes a timeout to find that out.</summary>
    private bool TcpWorks(Member observer, Member peer) =>
        observer.Options.MaxOpenSockets > 0 && peer.Options.MaxOpenSockets > 0
        && observer.UnsettledUntil <= simulation.Elapsed && peer.UnsettledUntil <= simulation.Elapsed
        && Links(observer, peer).All(link => link is { BlocksTcp: false, RefusesConnects: false } && CarriesTcpWell(link));

    private Link[] Links(Member one, Member other) =>
        [simulation.Network.GetLink(one.Host, other.Host), simulation.Network.GetLink(other.Host, one.Host)];
}
