using System.Collections.Concurrent;

namespace Wire.Stress.Tests;

/// <summary>A handler's failure that the round asked for, and that the node should log.</summary>
internal sealed class PlannedException : Exception;

/// <summary>A node's services. It checks how their handlers are run.</summary>
internal sealed class Servers(Round round, NodeRun run, int maxConcurrentRequests)
{
    private readonly ConcurrentQueue<Registration> _all = new();
    private readonly ConcurrentDictionary<(WireNodeHandle, string, bool IsRequest), int> _running = new();
    private Registration? _fickle;

    public void Start()
    {
        Serve(Names.Services.Steady);
        _fickle = Serve(Names.Services.Fickle);
    }

    /// <summary>Threads race to dispose the name, and to serve it again.</summary>
    public async Task ReplaceAsync()
    {
        Task drained = Interlocked.Exchange(ref _fickle, null) is { } old ? DrainAsync(old) : Task.CompletedTask;
        await Task.Delay(Chance.Pick(0, 5));
        try
        {
            _fickle = Serve(Names.Services.Fickle);
            round.Report.Count(Occurrence.ServedAgain);
        }
        catch (InvalidOperationException taken) when (taken is not ObjectDisposedException)
        {
        }

        await drained;
    }

    /// <summary>Ends when all that the node took has been handled.</summary>
    public Task DrainAsync() => Task.WhenAll(_all.Select(DrainAsync));

    private async Task DrainAsync(Registration registration)
    {
        ValueTask draining = registration.Served.DisposeAsync();
        if (!draining.IsCompleted)
        {
            round.Report.Count(Occurrence.DisposalAwaitedHandler);
        }

        await draining;
        registration.DrainedAt = Moment.Now();
    }

    private Registration Serve(string name)
    {
        var registration = new Registration();
        registration.Served = run.Node.Serve(name, (message, token) => HandleAsync(registration, name, message, token));
        _all.Enqueue(registration);
        return registration;
    }

    private async ValueTask HandleAsync(Registration registration, string name, WireMessage received, CancellationToken token)
    {
        var line = (received.From, name, received.IsRequest);
        int running = _running.AddOrUpdate(line, 1, (_, count) => count + 1);
        try
        {
            MessageKind kind = received.IsRequest ? MessageKind.Request : MessageKind.Reliable;
            Message? message = round.Ledger.OnArrived(run, received.From, received.Lane, kind, received.Payload.Span, name);
            round.Report.Count(Occurrence.Handled);
            if (running > (received.IsRequest ? maxConcurrentRequests : 1))
            {
                round.Report.Fail($"{message} is one of {running} that are handled at once.");
            }

            await ActAsync(message?.Handling, received, token);
        }
        catch (OperationCanceledException) when (token.IsCancellationRequested)
        {
            round.Report.Count(Occurrence.HandlerCancelled);
            throw;
        }
        finally
        {
            _running.AddOrUpdate(line, 0, (_, count) => count - 1);
            if (registration.DrainedAt != Moment.Never)
            {
                round.Report.Fail($"A handler of '{name}' ran on {run} after its disposal had ended.");
            }
        }
    }

    private static async Task ActAsync(Handling? handling, WireMessage received, CancellationToken token)
    {
        switch (handling)
        {
            case Handling.Waits:
                await Task.Delay(Chance.Milliseconds(received.IsRequest || Chance.OneIn(4) ? 50 : 4), token);
                break;
            case Handling.Blocks:
                Thread.Sleep(1);
                break;
            case Handling.Throws:
                throw new PlannedException();
            case Handling.Refuses when received.IsRequest:
                await received.RefuseAsync($"{Message.NumberOf(received.Payload.Span)}", token);
                return;
        }

        if (received.IsRequest)
        {
            await received.ReplyAsync(received.Payload, token);
        }
    }

    private sealed class Registration
    {
        public ServiceRegistration Served { get; set; }

        public long DrainedAt { get; set; } = Moment.Never;
    }
}
