using System.Diagnostics;
using System.Diagnostics.CodeAnalysis;
using Wire.Diagnostics;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Node.Services;

/// <summary>
/// One request to a service, from its arrival until its handler has ended and its caller has an answer.
/// </summary>
/// <param name="origin">Its peer and service.</param>
/// <param name="id">The caller's.</param>
/// <param name="trace">Its <see cref="TracePrefix"/>, if it has one.</param>
[SuppressMessage("Design", "CA1001", Justification = "A token source without a timer holds nothing to free.")]
internal sealed class ServiceCall(ServiceOrigin origin, long id, byte[]? trace)
    : ServiceOrigin(origin.From, origin.Service)
{
    private readonly CancellationTokenSource _cancellation = new();
    private volatile bool _isAnswered;
    private int _stage;

    private enum Stage
    {
        Queued,
        Started,
        Cancelled,
    }

    public long Id => id;

    private bool IsCancelled => Volatile.Read(ref _stage) == (int)Stage.Cancelled;

    /// <summary>
    /// The caller no longer waits. The token's callbacks are the application's, so they run off the loop.
    /// </summary>
    public void Cancel(NodeContext context)
    {
        if (Interlocked.Exchange(ref _stage, (int)Stage.Cancelled) == (int)Stage.Started)
        {
            context.Platform.Offload(new Work(() => context.Cancel(_cancellation)));
        }
    }

    /// <summary>Notes that the handler has sent a reply or a refusal, unless that fails.</summary>
    public ValueTask Watch(ValueTask sending)
    {
        _isAnswered = true;
        return sending.IsCompletedSuccessfully ? sending : WatchAsync(sending);
    }

    /// <summary>Runs the handler, and never throws. Its awaits keep the context, which only a simulation has.</summary>
    public async ValueTask AnswerAsync(Server server, byte[] payload)
    {
        if (Interlocked.CompareExchange(ref _stage, (int)Stage.Started, (int)Stage.Queued) != (int)Stage.Queued)
        {
            return;
        }

        try
        {
            Activity? activity = Tracing.StartHandling(Service, From, trace, server.Context.Log);
            (NoticeKind Kind, string Text)? failure = payload.Length > server.Context.Settings.MaxMessageSize
                ? (NoticeKind.TooLarge, "")
                : await HandleAsync(server, payload);
            if (failure is not null)
            {
                activity?.SetStatus(ActivityStatusCode.Error, failure.Value.Kind.ToString());
            }

            Tracing.Stop(activity, server.Context.Log);
            if (failure is var (kind, text) && !IsCancelled)
            {
                await From.SendNoticeAsync(id, kind, text, _cancellation.Token);
            }
        }
        catch (Exception exception)
            when (exception is OperationCanceledException or ObjectDisposedException or WireException)
        {
            // The caller has gone, or this node is stopping and will tell it so.
        }
        catch (Exception exception)
        {
            server.Context.Log.InternalError(exception);
        }
    }

    private async ValueTask<(NoticeKind, string)?> HandleAsync(Server server, byte[] payload)
    {
        NodeContext context = server.Context;
        try
        {
            await server.Handler(new WireMessage(this, payload, id), _cancellation.Token);
            if (_isAnswered || IsCancelled)
            {
                return null;
            }

            context.Log.HandlerDidNotReply(Service, From.Address);
        }
        catch (RequestRefusedException refusal)
        {
            return (NoticeKind.Refused, refusal.Message);
        }
        catch (UnreadablePayloadException)
        {
            return (NoticeKind.InvalidPayload, "");
        }
        catch (Exception exception) when (IsCausedByEnd(exception, context))
        {
            return null;
        }
        catch (Exception exception)
        {
            context.Log.HandlerThrew(exception, Service, From.Address);
        }

        return (NoticeKind.HandlerFailed, "");
    }

    /// <summary>The handler has only given way to its token, or found that its node is stopping.</summary>
    private bool IsCausedByEnd(Exception exception, NodeContext context) => exception switch
    {
        OperationCanceledException => IsCancelled,
        ObjectDisposedException { ObjectName: nameof(WireNode) } or WireException { Error: WireError.Stopped } =>
            context.IsStopping,
        _ => false,
    };

    private async ValueTask WatchAsync(ValueTask sending)
    {
        try
        {
            await sending.ConfigureAwait(false);
        }
        catch
        {
            _isAnswered = false;
            throw;
        }
    }
}
