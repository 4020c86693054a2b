namespace Wire.Selector;

/// <summary>An action to run off the loop. It must not throw.</summary>
internal sealed class Work(Action action) : IThreadPoolWorkItem
{
    public void Execute() => action();
}
