using Wire;

namespace FileSend;

/// <summary>Prints each path that a transfer takes. It listens from the node's start, before the peer is known.</summary>
internal sealed class RouteReport
{
    private const int MaxEarlyChanges = 64;

    private readonly Lock _gate = new();
    private readonly Queue<RouteChangedEventArgs> _early = new();
    private WireNodeHandle? _peer;

    public RouteReport(WireNode node) => node.RouteChanged += (_, change) => OnChanged(change);

    public void Follow(WireNodeHandle peer)
    {
        lock (_gate)
        {
            _peer = peer;
            while (_early.TryDequeue(out RouteChangedEventArgs? change))
            {
                Print(change);
            }
        }
    }

    private void OnChanged(RouteChangedEventArgs change)
    {
        lock (_gate)
        {
            if (_peer is not null)
            {
                Print(change);
                return;
            }

            _early.Enqueue(change);
            if (_early.Count > MaxEarlyChanges)
            {
                _early.Dequeue();
            }
        }
    }

    private void Print(RouteChangedEventArgs change)
    {
        if (change.Handle == _peer)
        {
            SourceRoute route = change.Current;
            Console.WriteLine(ProgressBar.Covering(route.IsDirect ? $"Direct to {route.EndPoint}" : $"Relayed {route}"));
        }
    }
}
