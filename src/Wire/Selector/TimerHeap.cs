using Wire.Primitives;

namespace Wire.Selector;

/// <summary>
/// Tasks by deadline. Each knows its place, so moving a deadline leaves no stale entry, as PriorityQueue would.
/// </summary>
internal sealed class TimerHeap
{
    private readonly List<LoopTask> _heap = [];

    public int Count => _heap.Count;

    public long Earliest => _heap.Count > 0 ? _heap[0].Deadline : Time.Never;

    public void Set(LoopTask task, long deadline)
    {
        task.Deadline = deadline;
        int index = task.TimerIndex;
        if (deadline < Time.Never)
        {
            if (index < 0)
            {
                index = _heap.Count;
                _heap.Add(task);
            }

            Settle(task, index);
        }
        else if (index >= 0)
        {
            LoopTask last = _heap[^1];
            _heap.RemoveAt(_heap.Count - 1);
            task.TimerIndex = -1;
            if (last != task)
            {
                Settle(last, index);
            }
        }
    }

    public LoopTask? TakeDue(long now)
    {
        if (Earliest > now)
        {
            return null;
        }

        LoopTask task = _heap[0];
        Set(task, Time.Never);
        return task;
    }

    private void Settle(LoopTask task, int index)
    {
        while (index > 0 && _heap[(index - 1) / 2].Deadline > task.Deadline)
        {
            Place(_heap[(index - 1) / 2], index);
            index = (index - 1) / 2;
        }

        for (int child = (2 * index) + 1; child < _heap.Count; child = (2 * index) + 1)
        {
            if (child + 1 < _heap.Count && _heap[child + 1].Deadline < _heap[child].Deadline)
            {
                child++;
            }

            if (_heap[child].Deadline >= task.Deadline)
            {
                break;
            }

            Place(_heap[child], index);
            index = child;
        }

        Place(task, index);
    }

    private void Place(LoopTask task, int index)
    {
        _heap[index] = task;
        task.TimerIndex = index;
    }
}
