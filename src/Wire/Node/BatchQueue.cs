namespace Wire.Node;

/// <summary>
/// A queue that is filled a batch at a time. Unlike one array, it never copies what it holds in order to grow, and it
/// gives its memory back as it drains.
/// </summary>
internal sealed class BatchQueue<T>
{
    public const int BatchSize = 1_024;

    private const int MaxSpareBatches = 64;

    private readonly Queue<Queue<T>> _later = new();
    private readonly Stack<Queue<T>> _spare = new();
    private Queue<T> _first = new();
    private Queue<T>? _last;

    public bool IsEmpty => _first.Count == 0;

    /// <summary>Takes a batch's items, and returns an empty batch to fill next.</summary>
    public Queue<T> Add(Queue<T> batch)
    {
        if (_first.Count == 0)
        {
            (_first, batch) = (batch, _first);
            return batch;
        }

        Queue<T> last = _last ?? _first;
        if (last.Count + batch.Count <= BatchSize)
        {
            while (batch.TryDequeue(out T? item))
            {
                last.Enqueue(item);
            }

            return batch;
        }

        _later.Enqueue(_last = batch);
        return _spare.TryPop(out Queue<T>? spare) ? spare : new Queue<T>();
    }

    public bool TryPeek(out T? item) => _first.TryPeek(out item);

    public T Dequeue()
    {
        T item = _first.Dequeue();
        if (_first.Count == 0 && _later.TryDequeue(out Queue<T>? next))
        {
            if (_spare.Count < MaxSpareBatches)
            {
                _spare.Push(_first);
            }

            _first = next;
            _last = _later.Count == 0 ? null : _last;
        }

        return item;
    }
}
