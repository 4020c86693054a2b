using System.Buffers.Binary;
using System.Collections.Concurrent;

namespace Wire.Stress.Tests;

/// <summary>A node's listeners, each with two acceptors. A stream's first bytes say which conversation it is.</summary>
internal sealed class Listeners(Round round, NodeRun run)
{
    private readonly ConcurrentQueue<Task> _acceptors = new();
    private WireListener? _fickle;

    /// <summary>Ends once the node has stopped.</summary>
    public Task Accepting => Task.WhenAll(_acceptors);

    public void Start()
    {
        Listen(Names.Listeners.Steady);
        _fickle = Listen(Names.Listeners.Fickle);
    }

    /// <summary>Threads race to dispose the name, and to listen on it again.</summary>
    public async Task ReplaceAsync()
    {
        Interlocked.Exchange(ref _fickle, null)?.Dispose();
        await Task.Delay(Chance.Pick(0, 5));
        try
        {
            _fickle = Listen(Names.Listeners.Fickle);
            round.Report.Count(Occurrence.ListenedAgain);
        }
        catch (InvalidOperationException taken) when (taken is not ObjectDisposedException)
        {
        }
    }

    private WireListener Listen(string name)
    {
        WireListener listener = run.Node.Listen(name);
        _acceptors.Enqueue(Task.WhenAll(Task.Run(() => AcceptAllAsync(listener)), Task.Run(() => AcceptAllAsync(listener))));
        return listener;
    }

    private async Task AcceptAllAsync(WireListener listener)
    {
        while (true)
        {
            CancellationToken token = round.IsCalm ? default : Cancellation.Draw();
            try
            {
                WireStream stream = await listener.AcceptAsync(token);
                _ = round.Calls.Start("An accepted stream", run, Throws.Nothing, () => AnswerAsync(stream));

                // A backlog forms, for disposals and aborts to find.
                await Task.Delay(Chance.OneIn(4) ? Chance.Milliseconds(20) : TimeSpan.Zero);
            }
            catch (OperationCanceledException) when (token.IsCancellationRequested)
            {
                round.Report.Count(Occurrence.AcceptCancelled);
            }
            catch (ObjectDisposedException) when (listener.Service == Names.Listeners.Fickle)
            {
                return;
            }
            catch (WireException exception) when (exception.Error == WireError.Stopped && run.IsStopping)
            {
                return;
            }
        }
    }

    private async Task AnswerAsync(WireStream stream)
    {
        byte[] greeting = new byte[sizeof(long)];
        try
        {
            await stream.ReadExactlyAsync(greeting);
        }
        catch (IOException failure) when (failure.InnerException is WireException error
            && (error.Error == WireError.StreamAborted || Calls.IsExplained(error, run)))
        {
            stream.Abort(WireAbortDirection.Both, Flow.StrangerCode);
            await stream.DisposeAsync();
            return;
        }

        Conversation conversation = round.Conversations[BinaryPrimitives.ReadInt64BigEndian(greeting)];
        conversation.OnAccepted(run, stream);
        await new StreamUser(round, run, stream, conversation.Back, conversation.Out).RunAsync();
    }
}
