using Wire.Primitives;
using Wire.Testing.Nats;
using Wire.Testing.Scheduling;

namespace Wire.Testing.Links;

/// <summary>
/// One direction between two hosts: decides which packets pass its <see cref="Link"/>, and when they arrive.
/// </summary>
internal sealed class Channel(SimulatedNetwork network, SimulatedHost from, SimulatedHost to, Link link)
{
    private readonly Bottleneck _own = new();
    private long _lastArrival;
    private long _burstEnd;
    private bool _inBurst;
    private long _datagramsSent;
    private long _newestDelivered;

    public SimulatedHost From => from;

    public SimulatedHost To => to;

    public Link Link { get; set; } = link;

    /// <summary>Changes whenever either host moves to another network.</summary>
    public int Moves => from.Moves + to.Moves;

    public long Delay => Time.From(Link.Delay);

    /// <summary>The bytes that are waiting for bandwidth.</summary>
    public long Backlog => (long)(Math.Max(0, Bottleneck.BusyUntil - Elapsed) * Link.BitsPerSecond / (8 * Time.Second));

    public Journal Journal => network.Journal;

    public Scheduler Scheduler => network.Scheduler;

    private Bottleneck Bottleneck => Link.Bottleneck is { } name ? network.GetBottleneck(name) : _own;

    private long Elapsed => Scheduler.Now - Scheduler.Start;

    public static int IPHeaderSize(Endpoint remote) => remote.IsIPv4 ? 20 : 40;

    public bool Chance(double probability) => probability > 0 && network.Random.NextDouble() < probability;

    /// <summary>
    /// Between 1 and <paramref name="length"/> - 1, and often tiny, because a split header is the hard case.
    /// </summary>
    public int Cut(int length) => network.Random.Next(1, Chance(0.5) ? Math.Min(length, 10) : length);

    /// <summary>The fault that stops every TCP segment for now, if any.</summary>
    public Fault? TcpBarrier() => Barrier(Link.BlocksTcp, Fault.TcpBlocked);

    /// <summary>The fault that takes this one packet, if any.</summary>
    public Fault? Hazard(int packetSize)
    {
        if (packetSize > Link.MaxPacketSize)
        {
            return Fault.Oversize;
        }

        if (Link.LossBurst == TimeSpan.Zero)
        {
            return Chance(Link.Loss) ? Fault.Loss : null;
        }

        if (Scheduler.Now >= _burstEnd)
        {
            _burstEnd = Scheduler.Now + Time.From(Link.LossBurst);
            _inBurst = Chance(Link.Loss);
        }

        return _inBurst ? Fault.BurstLoss : null;
    }

    /// <summary>Queues bytes behind all earlier ones, and returns when the last of them arrives.</summary>
    public long Carry(int bytes)
    {
        Bottleneck.BusyUntil =
            Link.BitsPerSecond == 0 ? Elapsed : Math.Max(Bottleneck.BusyUntil, Elapsed) + TimeToSend(bytes);
        long arrival = Scheduler.Start + (long)Bottleneck.BusyUntil + Delay + UpTo(Link.Jitter);
        return _lastArrival = Math.Max(_lastArrival, arrival);
    }

    public double TimeToSend(long bytes) => bytes * 8.0 * Time.Second / Link.BitsPerSecond;

    public void Send(ReadOnlySpan<byte> bytes, Endpoint source, Endpoint destination, Transit? transit = null)
    {
        int packetSize = IPHeaderSize(destination) + 8 + bytes.Length;
        long backlog = Backlog;
        Fault? fault = Barrier(Link.BlocksUdp, Fault.UdpBlocked) ?? Hazard(packetSize);
        fault ??= Bottleneck.TryPassPolicer(Link, packetSize, Elapsed) ? null : Fault.Policing;
        fault ??= backlog > 0 && backlog + packetSize > Link.QueueBytes ? Fault.QueueOverflow : null;
        if (fault is not null)
        {
            Journal.Record(fault.Value, this);
            return;
        }

        long arrival = Carry(packetSize) + UpTo(Link.ReorderingJitter);
        var datagram = new Datagram(bytes, source, destination);
        if (bytes.Length > 0 && Chance(Link.Corruption))
        {
            Journal.Record(Fault.Corruption, this);
            datagram.Bytes[network.Random.Next(bytes.Length)] ^= (byte)(1 << network.Random.Next(8));
        }

        long heldBack = Chance(Link.Reordering) ? UpTo(Link.ReorderingDelay) : 0;
        Deliver(datagram, transit, arrival + heldBack, ++_datagramsSent);
        if (Chance(Link.Duplication))
        {
            Journal.Record(Fault.Duplication, this);
            var copy = new Datagram(bytes, source, destination);
            Deliver(copy, transit, arrival + UpTo(Link.ReorderingDelay), _datagramsSent);
        }
    }

    public override string ToString() => $"{from} > {to}";

    private Fault? Barrier(bool isBlocked, Fault blocked)
    {
        if (from.Side != to.Side)
        {
            return Fault.Partition;
        }

        return isBlocked ? blocked : null;
    }

    private long UpTo(TimeSpan most) =>
        most == TimeSpan.Zero ? 0 : (long)(network.Random.NextDouble() * Time.From(most));

    private void Deliver(Datagram datagram, Transit? transit, long arrival, long number)
    {
        int moves = to.Moves;
        Scheduler.At(arrival, _ =>
        {
            if (number < _newestDelivered)
            {
                Journal.Record(Fault.Reordering, this);
            }

            _newestDelivered = Math.Max(_newestDelivered, number);
            Endpoint destination = datagram.Destination;
            SimulatedHost? receiver = transit is null ? to : transit.Arrive(out destination);
            if (receiver is null || (receiver == to ? to.Moves != moves : IsBarredFrom(receiver)))
            {
                datagram.Release();
                return;
            }

            Journal.Write($"{from} > {receiver} udp arrives {datagram}");
            receiver.Ports.Deliver(datagram with { Destination = destination });
        });
    }

    /// <summary>A NAT gave the datagram to another host than was expected, which a partition must still stop.</summary>
    private bool IsBarredFrom(SimulatedHost receiver)
    {
        Channel actual = network.GetChannel(from, receiver);
        if (actual.Barrier(actual.Link.BlocksUdp, Fault.UdpBlocked) is not { } fault)
        {
            return false;
        }

        Journal.Record(fault, actual);
        return true;
    }
}
