namespace Wire.Stress.Tests;

/// <summary>Takes a node's messages to the ledger, by each way to receive, and echoes its requests.</summary>
internal sealed class Reader(Round round, NodeRun run)
{
    public void OnInline(InlineMessage message)
    {
        MessageKind kind = KindOf(message.IsRequest, message.IsUnreliable);
        round.Ledger.OnArrived(run, message.From, message.Lane, kind, message.Payload);
        round.Report.Count(Occurrence.ReceivedInline);
        run.OnLoop.OnCallback();
        try
        {
            _ = message.IsRequest && message.TryReply(message.Payload);
        }
        catch (ObjectDisposedException) when (run.IsStopping)
        {
        }
    }

    public async Task ReadAllAsync()
    {
        try
        {
            while (true)
            {
                await ReadOneAsync();
                if (!round.IsCalm && Chance.OneIn(500))
                {
                    await Task.Delay(Chance.Milliseconds(20));
                }
            }
        }
        catch (WireException exception) when (exception.Error == WireError.Stopped && run.IsStopping)
        {
        }
    }

    private static MessageKind KindOf(bool isRequest, bool isUnreliable) => (isRequest, isUnreliable) switch
    {
        (true, _) => MessageKind.Request,
        (_, true) => MessageKind.Unreliable,
        _ => MessageKind.Reliable,
    };

    private async Task ReadOneAsync()
    {
        if (Chance.OneIn(3) && run.Node.TryReceive(out WireMessage ready))
        {
            OnReceived(ready);
            return;
        }

        CancellationToken token = round.IsCalm ? default : Cancellation.Draw();
        try
        {
            OnReceived(await run.Node.ReceiveAsync(token));
        }
        catch (OperationCanceledException) when (token.IsCancellationRequested)
        {
            round.Report.Count(Occurrence.ReceiveCancelled);
        }
    }

    private void OnReceived(WireMessage message)
    {
        MessageKind kind = KindOf(message.IsRequest, message.IsUnreliable);
        round.Ledger.OnArrived(run, message.From, message.Lane, kind, message.Payload.Span);
        round.Report.Count(run.HasOneReader ? Occurrence.Received : Occurrence.ReceivedByOneOfMany);
        if (message.IsRequest)
        {
            round.Calls.Start(nameof(message.ReplyAsync), run, Throws.Disposed | Throws.Stopped,
                () => message.ReplyAsync(message.Payload).AsTask());
        }
    }
}
