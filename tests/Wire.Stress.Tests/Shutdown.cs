namespace Wire.Stress.Tests;

/// <summary>Stops a node that is in use, in one of the ways that an application can.</summary>
internal sealed class Shutdown(Round round, NodeRun run)
{
    private static readonly TimeSpan WaitForCallback = TimeSpan.FromMilliseconds(100);

    public void Run()
    {
        if (Chance.OneIn(3))
        {
            Call(nameof(WireNode.StopReceivingAsync), StopReceivingAsync).Wait(Chance.Milliseconds(50));
        }

        run.IsStopping = true;
        Action dispose = run switch
        {
            { IsInline: true } when Chance.OneIn(2) => DisposeFromLoop,
            { OwnSelector: not null } when Chance.OneIn(2) => DisposeSelector,
            _ => Chance.Pick(Dispose, DisposeAsync, DisposeFromHandler, DisposeFromAsyncHandler),
        };
        dispose();

        // A later disposal waits like the first, so even one that began in a callback is over after this.
        Call(nameof(WireNode.DisposeAsync), run.DisposeAsync).Wait();
    }

    private Task Call(string name, Func<Task> call) => round.Calls.Start(name, run, Throws.Nothing, call);

    private async Task StopReceivingAsync()
    {
        Task drained = run.Node.StopReceivingAsync();
        run.RefusingSince = Moment.Now();
        await drained;
        round.Report.Count(Occurrence.StoppedReceiving);
    }

    private void Dispose()
    {
        run.Node.Dispose();
        run.OnDisposed();
        round.Report.Count(Occurrence.Disposed);
    }

    private void DisposeAsync() => Call(nameof(WireNode.DisposeAsync), async () =>
    {
        await run.DisposeAsync();
        round.Report.Count(Occurrence.DisposedAsync);
    });

    private void DisposeFromHandler() => run.InHandler.Run(WaitForCallback, () =>
    {
        Chance.Pick(run.Node.Dispose, () => run.Node.DisposeAsync().AsTask().Wait())();
        round.Report.Count(Occurrence.DisposedFromHandler);
    });

    private void DisposeFromAsyncHandler() => run.InHandler.Run(WaitForCallback, () =>
        Call("DisposeAsync in a handler", async () =>
        {
            await run.Node.DisposeAsync();
            round.Report.Count(Occurrence.DisposedFromAsyncHandler);
        }));

    private void DisposeFromLoop() => run.OnLoop.Run(WaitForCallback, () =>
    {
        run.Node.Dispose();
        round.Report.Count(Occurrence.DisposedFromLoop);
    });

    private void DisposeSelector()
    {
        run.OwnSelector.Dispose();
        run.OnDisposed();
        round.Report.Count(Occurrence.DisposedWithSelector);
    }
}
