namespace Wire.Testing.Tests.Randomized;

/// <summary>Plays one end of a stream. Whatever it draws, it comes to an end if the other end does.</summary>
internal sealed class StreamUser(Random random, Verdict verdict, Calls calls, StreamGroup group, Life life, WireStream stream)
{
    private readonly TaskCompletionSource _heard = new();
    private bool _isDisposed;

    public required Flow Out { get; init; }

    public required Flow In { get; init; }

    /// <summary>Otherwise it writes once it has read something, or will read nothing more.</summary>
    public required bool SpeaksFirst { get; init; }

    /// <summary>Takes each failure, with the direction that it came from.</summary>
    public required Action<WireException, Flow> Judge { get; init; }

    public async Task RunAsync()
    {
        Task[] closed = [WatchAsync(stream.WritesClosed, Out), WatchAsync(stream.ReadsClosed, In)];
        var interruption = random.Chance(0.2) ? InterruptAsync() : Task.CompletedTask;
        bool leavesEndToDisposal = random.Chance(0.15);
        var reading = verdict.Watch(ReadAsync());
        await WriteAsync(completes: !leavesEndToDisposal);
        await (leavesEndToDisposal ? Task.CompletedTask : reading);

        // Meanwhile the stream holds its slot.
        await (random.Chance(0.1) ? calls.PauseAsync(3) : Task.CompletedTask);
        Dispose();
        await Task.WhenAll([.. closed, reading, interruption]);
    }

    private async Task WriteAsync(bool completes)
    {
        await (SpeaksFirst ? Task.CompletedTask : _heard.Task);
        double largest = Math.Max(1, Out.Length * random.Spread(0.1, 4));
        bool isSlow = random.Chance(0.15);
        while (Out.Written < Out.Length && !_isDisposed)
        {
            int count = Math.Min(Out.Length - Out.Written, (int)Math.Ceiling(random.Spread(largest / 4, largest)));
            var token = calls.DrawToken(chance: 0.25);
            try
            {
                await WriteOnceAsync(count, token);
            }
            catch (OperationCanceledException) when (token.IsCancellationRequested)
            {
                verdict.Reach("stream write cancelled");
                Out.OnWriteCancelled();
            }
            catch (IOException failure)
            {
                OnFailure(failure, Out);
                return;
            }

            await (isSlow ? calls.PauseAsync(1) : Task.CompletedTask);
        }

        if (completes)
        {
            Out.OnCompleted();
            stream.CompleteWrites();
        }
    }

    private async Task WriteOnceAsync(int count, CancellationToken token)
    {
        // The library aborts a cancelled write before this code hears of it, and the peer may be quicker still.
        using var registration = token.Register(Out.OnWriteMayAbort);
        var writing = stream.WriteAsync(Out.BeginWrite(count), token);
        verdict.Reach("stream write waited", writing.IsCompleted ? 0 : 1);
        await writing;
        Out.OnWritten();
        long queued = stream.State.Channel?.Sender is { IsAbandoned: false } sender ? Out.Written - sender.Delivered : 0;
        if (queued > life.Member.Options.MaxQueuedBytes)
        {
            verdict.Fail("Bounded", $"{Out} queues {queued} bytes");
        }
    }

    private async Task ReadAsync()
    {
        if (random.Chance(0.15))
        {
            verdict.Reach("stream left unread");
            await calls.PauseAsync(40);
            if (random.Chance(0.4))
            {
                Abort(WireAbortDirection.Read);
            }
        }

        byte[] buffer = new byte[(int)Math.Clamp(In.Length * random.Spread(0.02, 2), 1, 70_000)];
        double shareOfPauses = random.OneOf(0, 0, 0.05, 0.5);
        while (!_isDisposed && await ReadOnceAsync(buffer))
        {
            await (random.Chance(shareOfPauses) ? calls.PauseAsync(1) : Task.CompletedTask);
        }

        _heard.TrySetResult();
    }

    /// <summary>False when there will be no more.</summary>
    private async Task<bool> ReadOnceAsync(byte[] buffer)
    {
        var token = calls.DrawToken();
        try
        {
            var reading = stream.ReadAsync(buffer, token);
            if (!reading.IsCompleted)
            {
                In.OnReadWaits();
            }

            int count = await reading;
            if (count == 0)
            {
                In.OnReadToEnd();
                return false;
            }

            In.OnRead(buffer.AsSpan(0, count));
            verdict.Reach("read after half-close", Out.IsHeld ? 1 : 0);
            group.OnBytesRead(stream, life);
            _heard.TrySetResult();
            return true;
        }
        catch (OperationCanceledException) when (token.IsCancellationRequested)
        {
            verdict.Reach("stream read cancelled");
            return true;
        }
        catch (IOException failure)
        {
            OnFailure(failure, In);
            return false;
        }
    }

    private async Task InterruptAsync()
    {
        await calls.PauseAsync(random.OneOf(0.1, 5));
        if (random.Chance(0.3))
        {
            Dispose();
        }
        else
        {
            Abort(random.OneOf(Enum.GetValues<WireAbortDirection>()));
        }
    }

    private async Task WatchAsync(Task closed, Flow flow)
    {
        try
        {
            await closed;
            if (flow == Out)
            {
                Out.OnHeld();
            }
        }
        catch (IOException failure)
        {
            OnFailure(failure, flow);
        }
    }

    private void OnFailure(IOException failure, Flow flow)
    {
        Judge((WireException)failure.InnerException, flow);
        if (flow == In)
        {
            In.OnReadFailed();
        }
    }

    private void Abort(WireAbortDirection direction)
    {
        long code = 1 + (random.NextInt64((1L << 62) - 1) >> random.Next(62));
        if (!_isDisposed && direction.HasFlag(WireAbortDirection.Write))
        {
            Out.OnWriterAborted(code);
        }

        if (!_isDisposed && direction.HasFlag(WireAbortDirection.Read))
        {
            In.OnReaderAborted(code);
        }

        group.Log($"{life} aborts {direction} with {code}: {Out}");
        stream.Abort(direction, code);
    }

    private void Dispose()
    {
        group.Log($"{life} disposes {Out}");
        _isDisposed = true;
        Out.OnWriterDisposed();
        In.OnReaderAborted(code: 0);
        life.Accepted.Remove(stream);
        stream.Dispose();
    }
}
