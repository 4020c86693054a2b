using Wire.Protocol;
using Wire.Streams;
using Wire.Testing.Platform;
using static Wire.WireState;

namespace Wire.Testing.Tests.Randomized;

/// <summary>Checks one node's bounds after every turn of its loop, and each change of a handle's state.</summary>
internal sealed class Inspector(Simulation simulation, Verdict verdict, Life life)
{
    public static readonly (WireState From, WireState To)[] Transitions =
    [
        (UsingUdp, UsingTcp),
        (UsingTcp, UsingUdpWaitingForTcpDisconnect),
        (UsingTcp, UsingUdpWaitingToDisconnect),
        (UsingTcp, UsingUdp),
        (UsingUdpWaitingForTcpDisconnect, UsingUdp),
        (UsingUdpWaitingToDisconnect, UsingUdp),
    ];

    private readonly SimulatedPlatform _process = simulation.ProcessOf(life.Node);
    private readonly Dictionary<WireNodeHandle, WireState> _states = [];

    public void Attach()
    {
        _process.TurnEnded += CheckSockets;
        _process.TurnEnded += CheckQueues;
        _process.TurnEnded += CheckBudget;
        life.Node.StateChanged += (_, change) => CheckTransition(change);
    }

    private void CheckTransition(StateChangedEventArgs change)
    {
        var known = _states.GetValueOrDefault(change.Handle);
        _states[change.Handle] = change.Current;
        verdict.Reach($"state {change.Previous} > {change.Current}");
        if (change.Previous != known || !Transitions.Contains((known, change.Current)))
        {
            verdict.Fail("States", $"{life} went from {change.Previous} to {change.Current}, and was last in {known}");
        }
    }

    // The node's own count is not taken on trust. Only callers that have not been let in stand outside the cap.
    private void CheckSockets()
    {
        int inUse = 0;
        foreach (var socket in _process.Sockets)
        {
            inUse += socket is SimulatedStreamSocket { IsDialled: true } or { Handler: Sockets.FramedSocket { IsGreeted: true } } ? 1 : 0;
        }

        if (inUse > life.Node.OpenSockets || life.Node.OpenSockets > life.Member.Options.MaxOpenSockets)
        {
            verdict.Fail(
                "Socket cap",
                $"{life} uses {inUse} sockets and counts {life.Node.OpenSockets}, " +
                $"with a cap of {life.Member.Options.MaxOpenSockets}");
        }
    }

    private void CheckBudget()
    {
        ReceiveBudget budget = life.Node.Local.Budget;
        if (budget.Held < 0 || budget.Held > Math.Min(budget.Claimed, budget.PoolForReplies))
        {
            verdict.Fail("Bounded", $"{life} holds {budget.Held} bytes of a pool of {budget.PoolForReplies}, and claims {budget.Claimed}");
        }
    }

    private void CheckQueues()
    {
        foreach (var peer in life.Node.Local.Peers.Active)
        {
            if (peer.Route.Relays.Count > 0)
            {
                verdict.Reach("turn on a relayed route");
            }

            if (peer.EarlyQuestion != default)
            {
                verdict.Reach(peer.Dial is { HasSentThirdFlight: true } ? "turn with early data" : "early data outlived its handshake");
            }

            foreach (var queue in peer.Outbox.Queues)
            {
                CheckQueue(queue);
            }

            peer.Outbox.Services?.Busy.ForEach(CheckQueue);
        }
    }

    private void CheckQueue(SendQueue queue)
    {
        if (queue is not null && IsOverfull(queue.Messages))
        {
            verdict.Fail("Bounded", $"{life} queues {queue.QueuedBytes} bytes for one lane or service");
        }
    }

    /// <summary>One message alone may exceed the limit.</summary>
    private bool IsOverfull(MessageBuffer messages) =>
        messages.End - messages.Start > life.Member.Options.MaxQueuedBytes
        && messages.End - messages.Start > messages.HeaderAt(messages.Start).Extent;
}
