using System.Net;

namespace Wire.Stress.Tests;

/// <summary>An identity whose node is stopped and started again and again.</summary>
internal sealed class Member(Round round, char name)
{
    private readonly List<NodeRun> _runs = [];
    private volatile NodeRun _current;

    public NodeKey Key { get; } = NodeKey.Generate();

    /// <summary>Between two runs, the one that has stopped.</summary>
    public NodeRun Current => _current;

    public IReadOnlyList<NodeRun> Runs => _runs;

    public void Start(int port = 0)
    {
        _current = new NodeRun(round, this, $"{name}{_runs.Count}", new IPEndPoint(round.Host, port));
        _runs.Add(_current);
    }

    public void KeepRestarting()
    {
        while (!SpinWait.SpinUntil(() => round.IsCalm, Chance.Milliseconds(700)))
        {
            new Shutdown(round, Current).Run();
            try
            {
                Start(Chance.OneIn(8) ? 0 : Current.Node.Address.EndPoint.Port);
            }
            catch (WireException exception) when (exception.Error == WireError.AddressUnavailable)
            {
                // Any socket on this machine may have drawn the port meanwhile.
                Start();
            }

            round.Report.Count(Occurrence.Restarted);
        }
    }

    public override string ToString() => name.ToString();
}
