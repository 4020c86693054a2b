namespace Wire.Stress.Tests;

/// <summary>A thread that makes random calls on random nodes, with several open at once.</summary>
internal sealed class Worker(Round round)
{
    private const int MaxOpenCalls = 32;
    private const int MaxBurst = 16;

    private static readonly Call[] Table =
    [
        new(400, "SendAsync", Throws.Disposed | Throws.Stopped, (actions, token) => actions.SendAsync(token)),
        new(300, "TrySend", Throws.Disposed, (actions, _) => actions.TrySend()),
        new(30, "TrySendUnreliable", Throws.Disposed, (actions, _) => actions.TrySendUnreliable()),
        new(80, "RequestAsync", Throws.Failures | Throws.TimedOut, (actions, token) => actions.RequestAsync(token)),
        new(100, "A service's SendAsync", Throws.Disposed | Throws.Stopped,
            (actions, token) => actions.SendAsync(token, Names.Services.Draw())),
        new(60, "A service's TrySend", Throws.Disposed, (actions, _) => actions.TrySend(Names.Services.Draw())),
        new(80, "A service's RequestAsync", Throws.Failures | Throws.TimedOut | Throws.ServiceFailed,
            (actions, token) => actions.RequestAsync(token, Names.Services.Draw())),
        new(50, "A stream", Throws.Failures, (actions, token) => actions.ConverseAsync(token)),
        new(5, "Serve", Throws.Disposed, (actions, _) => actions.ServeAgainAsync()),
        new(5, "Listen", Throws.Disposed, (actions, _) => actions.ListenAgainAsync()),
        new(60, "FlushAsync", Throws.Stopped | Throws.PeerFailed | Throws.ServiceFailed, (actions, token) => actions.FlushAsync(token)),
        new(60, "GetHandle", Throws.Disposed, (actions, _) => actions.LookUp()),
        new(10, "PingAsync", Throws.Failures | Throws.NoPath, (actions, token) => actions.PingAsync(token)),
        new(3, "ConnectAsync", Throws.Failures, (actions, token) => actions.ConnectAsync(token)),
        new(5, "OpenSocketAsync", Throws.Failures | Throws.NoPath, (actions, token) => actions.OpenSocketAsync(token)),
        new(5, "DisconnectAsync", Throws.Disposed, (actions, token) => actions.DisconnectAsync(token)),
        new(3, "CloseAsync", Throws.Disposed, (actions, token) => actions.CloseAsync(token)),
        new(5, "KeepAlive", Throws.Nothing, (actions, _) => actions.ToggleKeepAlive()),
        new(5, "A call in a handler", Throws.Nothing, (actions, _) => actions.CallFromHandler()),
    ];

    private static readonly Call[] ByWeight = [.. Table.SelectMany(call => Enumerable.Repeat(call, call.Weight))];

    private readonly List<Task> _open = [];

    public void Run()
    {
        while (!round.IsCalm)
        {
            NodeRun from = Chance.Pick(round.Members).Current;
            Member to = Chance.Pick(round.Members);
            for (int burst = Random.Shared.Next(MaxBurst); burst >= 0; burst--)
            {
                Call call = Chance.Pick(ByWeight);
                CancellationToken token = Cancellation.Draw();
                _open.Add(round.Calls.Start(call.Name, from, call.Throws, () => Make(call, from, to, token), token));
            }

            // Calls to a stuck peer are left to the round, so that they do not starve the other peers.
            _open.RemoveAll(task => task.IsCompleted);
            if (_open.Count >= MaxOpenCalls || Chance.OneIn(4))
            {
                Task.WaitAll([.. _open], TimeSpan.FromMilliseconds(10));
                _open.Clear();
            }
        }
    }

    private Task Make(Call call, NodeRun from, Member to, CancellationToken token)
    {
        Link link;
        try
        {
            link = from.LinkTo(to);
        }
        catch (ObjectDisposedException) when (from.IsStopping)
        {
            return Task.CompletedTask;
        }

        return call.Make(new Actions(round, link), token);
    }

    private sealed record Call(int Weight, string Name, Throws Throws, Func<Actions, CancellationToken, Task> Make);
}
