namespace Wire.Stress.Tests;

/// <summary>One end of a stream. One thread writes, another reads, and in the storm a third may abort or dispose.</summary>
internal sealed class StreamUser(Round round, NodeRun run, WireStream stream, Flow output, Flow input)
{
    private const int BlockingMilliseconds = 5;

    private readonly bool _isRough = !round.IsCalm;
    private readonly Lock _gate = new();
    private volatile bool _isDisposed;

    public async Task RunAsync()
    {
        stream.ReadTimeout = stream.WriteTimeout = _isRough && Chance.OneIn(2) ? BlockingMilliseconds : Timeout.Infinite;
        Task writing = Start(WriteAllAsync);
        Task reading = Start(ReadAllAsync);
        Task interrupting = _isRough && Chance.OneIn(3) ? Task.Run(InterruptAsync) : Task.CompletedTask;
        Task closed = Task.WhenAll(WatchAsync(stream.WritesClosed, output), WatchAsync(stream.ReadsClosed, input));
        await Task.WhenAll(writing, _isRough && Chance.OneIn(8) ? Task.CompletedTask : reading);
        Dispose();
        await Task.WhenAll(reading, interrupting, closed);
    }

    public void OnFailure(IOException failure, Flow flow)
    {
        var error = (WireException)failure.InnerException;
        (bool isExplained, Occurrence kind) = error.Error switch
        {
            WireError.StreamAborted => (flow.AbortCodes.Contains(error.ApplicationErrorCode.Value), Occurrence.StreamAborted),
            WireError.NoService => (flow.WasRefused = true, Occurrence.StreamRefused),
            _ => (Calls.IsExplained(error, run), Occurrence.StreamCut),
        };
        round.Report.Count(kind);
        if (!isExplained)
        {
            round.Report.Fail($"{flow} failed on {run} for no reason that the round gave: {error}");
        }

        if (flow == input && !input.HasReaderQuit)
        {
            input.WasCut = true;
        }
    }

    /// <summary>Blocking calls get a thread of their own, as they would in an application.</summary>
    private static Task Start(Func<bool, Task> loop) => Chance.OneIn(5)
        ? Task.Factory.StartNew(() => loop(true), TaskCreationOptions.LongRunning).Unwrap()
        : Task.Run(() => loop(false));

    private static bool HasGivenUp(Exception exception, CancellationToken token) =>
        exception is IOException { InnerException: TimeoutException }
        || (exception is OperationCanceledException && token.IsCancellationRequested);

    private CancellationToken DrawToken(bool blocks) => _isRough && !blocks ? Cancellation.Draw() : default;

    private async Task WriteAllAsync(bool blocks)
    {
        while (output.Written < output.Length)
        {
            int count = Math.Min(output.Length - output.Written, 1 + Random.Shared.Next(output.Length));
            byte[] bytes = output.Bytes.Slice(output.Written, count).ToArray();
            CancellationToken token = DrawToken(blocks);
            try
            {
                await WriteAsync(bytes, blocks, token);
                output.Written += count;
            }
            catch (Exception exception) when (HasGivenUp(exception, token))
            {
                // Either nothing was queued, and the same bytes can go again, or the next write fails.
                round.Report.Count(Occurrence.StreamWriteGivenUp);
            }
            catch (IOException failure)
            {
                OnFailure(failure, output);
                return;
            }
            catch (InvalidOperationException) when (output.CompletedAt != Moment.Never)
            {
                return;
            }
            finally
            {
                // The bytes are the caller's again, so a late read of them must show as damage.
                Array.Clear(bytes);
            }
        }

        Complete();
    }

    private async Task WriteAsync(byte[] bytes, bool blocks, CancellationToken token)
    {
        if (token.CanBeCanceled || (blocks && stream.WriteTimeout != Timeout.Infinite))
        {
            output.AbortCodes.Enqueue(0);
        }

        if (blocks)
        {
            stream.Write(bytes);
            round.Report.Count(Occurrence.StreamWrittenBlocking);
        }
        else
        {
            await stream.WriteAsync(SlowMemory.Sometimes(bytes), token);
        }
    }

    private async Task ReadAllAsync(bool blocks)
    {
        byte[] buffer = new byte[1 + (input.Length / Chance.Pick(1, 3, 20))];
        if (_isRough && Chance.OneIn(4))
        {
            Task late = Task.Delay(Chance.Milliseconds(40));
            if (blocks)
            {
                late.Wait();
            }

            await late;
        }

        while (!input.WasReadToEnd)
        {
            CancellationToken token = DrawToken(blocks);
            try
            {
                OnRead(buffer, blocks ? stream.Read(buffer) : await stream.ReadAsync(buffer, token), blocks);
            }
            catch (Exception exception) when (HasGivenUp(exception, token))
            {
                round.Report.Count(blocks ? Occurrence.StreamReadTimedOut : Occurrence.StreamReadCancelled);
            }
            catch (IOException failure)
            {
                OnFailure(failure, input);
                return;
            }
            catch (ObjectDisposedException) when (_isDisposed)
            {
                return;
            }
        }
    }

    private void OnRead(byte[] buffer, int count, bool blocks)
    {
        if (input.Read > input.Length || !input.Bytes[input.Read..].StartsWith(buffer.AsSpan(0, count)))
        {
            round.Report.Fail($"{input} gave {count} B that were not written there.");
        }

        input.Read += count;
        if (count == 0)
        {
            input.WasReadToEnd = true;
            round.Report.Count(blocks ? Occurrence.StreamReadToEndBlocking : Occurrence.StreamReadToEnd);
        }
    }

    private async Task WatchAsync(Task closed, Flow flow)
    {
        try
        {
            await closed;
            if (flow == output)
            {
                output.IsHeld = true;
                round.Report.Count(Occurrence.StreamHeld);
            }
        }
        catch (IOException failure)
        {
            OnFailure(failure, flow);
        }
    }

    private async Task InterruptAsync()
    {
        await Task.Delay(Chance.Pick(0, 0, 1, 10));
        Chance.Pick(Abort, Abort, Dispose, Complete)();
    }

    private void Abort()
    {
        WireAbortDirection direction = Chance.Pick(Enum.GetValues<WireAbortDirection>());
        long code = Moment.Now();
        if (direction.HasFlag(WireAbortDirection.Read))
        {
            input.HasReaderQuit = true;
            input.AbortCodes.Enqueue(code);
        }

        if (direction.HasFlag(WireAbortDirection.Write))
        {
            output.AbortCodes.Enqueue(code);
        }

        stream.Abort(direction, code);
        output.AbortedAt = direction.HasFlag(WireAbortDirection.Write) ? Moment.Now() : Moment.Never;
    }

    private void Complete()
    {
        NoteCompletion();
        stream.CompleteWrites();
    }

    private void Dispose()
    {
        _isDisposed = input.HasReaderQuit = true;
        input.AbortCodes.Enqueue(0);
        output.AbortCodes.Enqueue(0);
        NoteCompletion();
        stream.Dispose();
    }

    private void NoteCompletion()
    {
        lock (_gate)
        {
            output.CompletedAt = Math.Min(output.CompletedAt, Moment.Now());
        }
    }
}
