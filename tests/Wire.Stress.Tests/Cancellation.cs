namespace Wire.Stress.Tests;

internal static class Cancellation
{
    /// <summary>Mostly none. Otherwise another thread cancels it: as the call begins, or while it waits.</summary>
    public static CancellationToken Draw()
    {
        if (!Chance.OneIn(4))
        {
            return CancellationToken.None;
        }

        var source = new CancellationTokenSource();
        if (Chance.OneIn(2))
        {
            ThreadPool.QueueUserWorkItem(_ => source.Cancel());
        }
        else
        {
            source.CancelAfter(1 + Random.Shared.Next(10));
        }

        return source.Token;
    }
}
