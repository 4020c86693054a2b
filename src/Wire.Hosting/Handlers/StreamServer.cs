namespace Wire.Hosting.Handlers;

/// <summary>
/// Gives each of a listener's streams to a handler. Its awaits keep the context, which only a simulation has.
/// </summary>
internal sealed class StreamServer<THandler> : IAsyncDisposable
    where THandler : IWireStreamHandler
{
    // The accept loop counts too, since it may hold a stream that is not counted yet.
    private readonly RunningCount _running = new();
    private readonly WireListener _listener;
    private readonly HandlerRunner _runner;

    public StreamServer(WireListener listener, HandlerRunner runner)
    {
        (_listener, _runner) = (listener, runner);
        _ = AcceptAsync();
    }

    public ValueTask DisposeAsync()
    {
        _listener.Dispose();
        return new ValueTask(_running.WhenIdle());
    }

    private async Task AcceptAsync()
    {
        _running.Enter();
        await foreach (WireStream stream in _listener.AcceptAllAsync())
        {
            _ = ServeAsync(stream);
        }

        _running.Exit();
    }

    private async Task ServeAsync(WireStream stream)
    {
        _running.Enter();
        try
        {
            // A handler that blocks must not hold up the streams behind it.
            await Task.Yield();
            await HandleAsync(stream);
            await stream.WritesClosed.ConfigureAwait(
                ConfigureAwaitOptions.SuppressThrowing | ConfigureAwaitOptions.ContinueOnCapturedContext);
        }
        finally
        {
            _running.Exit();
        }
    }

    private async Task HandleAsync(WireStream stream)
    {
        bool isWhole = false;
        try
        {
            await _runner.RunAsync<THandler>((handler, token) => handler.HandleAsync(stream, token), _runner.CutOff);
            isWhole = !_runner.CutOff.IsCancellationRequested;
        }
        catch (OperationCanceledException) when (_runner.CutOff.IsCancellationRequested)
        {
            // The host has logged that it cancels its handlers.
        }
        catch (IOException exception) when (exception.InnerException is WireException)
        {
            _runner.Log.StreamWasCut(stream.Service, stream.Peer.Address, exception.Message);
        }
        catch (Exception exception)
        {
            _runner.Log.StreamHandlerThrew(exception, stream.Service, stream.Peer.Address);
        }
        finally
        {
            if (!isWhole)
            {
                stream.Abort(WireAbortDirection.Both, errorCode: 0);
            }

            stream.Dispose();
        }
    }
}
