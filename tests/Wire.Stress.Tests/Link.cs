using System.Collections.Concurrent;

namespace Wire.Stress.Tests;

/// <summary>One node's handle to a member, with the flushes and closes that vouch for its messages.</summary>
internal sealed class Link(NodeRun from, Member to, WireNodeHandle handle)
{
    public NodeRun From => from;

    public Member To => to;

    public WireNodeHandle Handle => handle;

    public bool IsToSelf => to == from.Member;

    public ConcurrentQueue<Interval> Flushes { get; } = new();

    public ConcurrentQueue<Interval> FailedFlushes { get; } = new();

    public ConcurrentQueue<Interval> Closes { get; } = new();

    public override string ToString() => $"from {from} to {to}";
}

/// <summary>A moment before a call, and one after its end.</summary>
internal readonly record struct Interval(long Began, long Ended)
{
    public static Interval Since(long began) => new(began, Moment.Now());
}
