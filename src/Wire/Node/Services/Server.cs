using Wire.Diagnostics;
using Wire.Selector;

namespace Wire.Node.Services;

/// <summary>
/// One registration of a handler. It counts what it has taken, so that its disposal can wait for that.
/// </summary>
internal sealed class Server(ServiceTable table, string name, Func<WireMessage, CancellationToken, ValueTask> handler)
{
    private const int Closed = 1 << 30;

    private readonly Waiter<bool> _drained = new();

    // The messages that are queued or being handled, the deliveries in progress, and the flag.
    private int _state;

    public string Name => name;

    public NodeContext Context => table.Context;

    public Func<WireMessage, CancellationToken, ValueTask> Handler => handler;

    /// <summary>Ends once it is closed and all that it took has been handled.</summary>
    public Task Drained => _drained.Task;

    /// <summary>False once it is closed. Otherwise it does not drain before <see cref="Exit"/>.</summary>
    public bool TryEnter()
    {
        for (int state = Volatile.Read(ref _state); state < Closed; state = Volatile.Read(ref _state))
        {
            if (Interlocked.CompareExchange(ref _state, state + 1, state) == state)
            {
                return true;
            }
        }

        return false;
    }

    public void Exit()
    {
        if (Interlocked.Decrement(ref _state) == Closed)
        {
            _drained.Succeed(Context.Platform, true);
        }
    }

    /// <summary>For the loop, between <see cref="TryEnter"/> and <see cref="Exit"/>.</summary>
    public void OnTaken(bool isRequest)
    {
        table.OnTaken(isRequest);
        Interlocked.Increment(ref _state);
    }

    public void OnFinished(bool isRequest)
    {
        table.OnFinished(isRequest);
        Exit();
    }

    public void Close()
    {
        table.Remove(name, this);
        if (Interlocked.Or(ref _state, Closed) == 0)
        {
            _drained.TrySetResult(true);
        }
    }

    /// <summary>Starts an async method that calls the handler.</summary>
    public Task Start<T>(Func<T, Task> method, T argument)
    {
        if (Context.Platform.HandlerContext is not { } simulation)
        {
            return method(argument);
        }

        SynchronizationContext.SetSynchronizationContext(simulation);
        try
        {
            return method(argument);
        }
        finally
        {
            SynchronizationContext.SetSynchronizationContext(null);
        }
    }

    /// <summary>Never throws. Its await keeps the context, which only a simulation has.</summary>
    public async Task HandleAsync(WireMessage message)
    {
        try
        {
            await handler(message, Context.StopToken);
        }
        catch (UnreadablePayloadException)
        {
            Context.Log.MessageNotHandled(message.From.Address, name, "it does not parse");
        }
        catch (OperationCanceledException) when (Context.StopToken.IsCancellationRequested)
        {
            Context.Log.MessageNotHandled(message.From.Address, name, "the node stopped");
        }
        catch (Exception exception)
        {
            Context.Log.ApplicationThrew(exception, $"handler of '{name}'");
        }
    }
}

/// <summary>A typed service's payload did not parse. That is the sender's fault, and not the handler's.</summary>
internal sealed class UnreadablePayloadException(Exception cause) : Exception(cause.Message, cause);
