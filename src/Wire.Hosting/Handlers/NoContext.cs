namespace Wire.Hosting.Handlers;

/// <summary>Runs code without the thread's synchronization context.</summary>
internal static class NoContext
{
    public static void Run(Action action)
    {
        SynchronizationContext? context = SynchronizationContext.Current;
        SynchronizationContext.SetSynchronizationContext(null);
        try
        {
            action();
        }
        finally
        {
            SynchronizationContext.SetSynchronizationContext(context);
        }
    }
}
