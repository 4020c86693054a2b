using System.Collections.Concurrent;
using Wire;

namespace Overlay;

/// <summary>
/// A node's share of the values. Each lives on the nodes closest to its key, so whichever becomes the root has it
/// already.
/// </summary>
internal sealed class Store(WireNodeHandle self, TimeProvider time)
{
    public const int Replicas = 5;

    private readonly ConcurrentDictionary<NodeId, Copy> _copies = [];

    public string? Find(NodeId key) => _copies.GetValueOrDefault(key)?.Value;

    public bool Hold(Copy copy) => _copies.AddOrUpdate(copy.Key, copy, (_, held) => held.Version > copy.Version ? held : copy) == copy;

    /// <summary>Done when every holder has the value, or has failed.</summary>
    public Task PutAsync(NodeId key, string value, WireNodeHandle[] leaves)
    {
        // The last root's clock may have been ahead of this one.
        var copy = new Copy(key, value, Math.Max(time.GetUtcNow().UtcTicks, (_copies.GetValueOrDefault(key)?.Version ?? 0) + 1));
        Hold(copy);
        return SendAsync(copy, Holders(key, leaves));
    }

    /// <summary>Gives each value to the nodes that have just become its holders.</summary>
    public void HandOver(WireNodeHandle[] before, WireNodeHandle[] after)
    {
        foreach ((NodeId key, Copy copy) in _copies)
        {
            _ = SendAsync(copy, Holders(key, after).Except(Holders(key, before)));
        }
    }

    private IEnumerable<WireNodeHandle> Holders(NodeId key, WireNodeHandle[] leaves) =>
        leaves.Append(self).OrderBy(holder => Ring.Distance(holder.Id, key)).Take(Replicas);

    private Task SendAsync(Copy copy, IEnumerable<WireNodeHandle> holders) => Task.WhenAll(holders.Except([self]).Select(async holder =>
    {
        try
        {
            await holder.Service(Services.Copies).RequestAsync(copy);
        }
        catch (Exception exception) when (exception is WireException or ObjectDisposedException)
        {
            // A holder's death changes the leaves, and its successor then gets the value.
        }
    }));
}
