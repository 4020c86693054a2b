using System.Buffers.Binary;

namespace Wire.Stress.Tests;

/// <summary>The calls on one handle. Each records its outcome for the audit, and lets its exception through.</summary>
internal sealed class Actions(Round round, Link link)
{
    /// <summary>Few, so that threads meet on each.</summary>
    public const int Lanes = 2;

    private const int SmallestLarge = (64 * 1024) + 1;

    private WireNodeHandle Handle => link.Handle;

    private WireNode Node => link.From.Node;

    public Task SendAsync(CancellationToken token, string? service = null) => SendAsync(Draw(MessageKind.Reliable, service), token);

    public async Task SendAsync(Message message, CancellationToken token)
    {
        byte[] payload = message.CreatePayload();
        try
        {
            ValueTask sending = message.Service is { } service
                ? Handle.Service(service).SendAsync(SlowMemory.Sometimes(payload), token)
                : Handle.Lane(message.Lane).SendAsync(SlowMemory.Sometimes(payload), token);
            Occurrence outcome = sending.IsCompleted ? Occurrence.Sent : Occurrence.SentAfterWaiting;
            await sending;
            message.Accepted = Moment.Now();
            Count(outcome);
            Count(Occurrence.SentLarge, payload.Length >= SmallestLarge);
            Count(Occurrence.SentToSelf, link.IsToSelf);
        }
        catch (Exception exception)
        {
            Count(Occurrence.SendCancelled, exception is OperationCanceledException);
            Count(Occurrence.SendStopped, exception is WireException);
            throw;
        }
        finally
        {
            // The payload is the caller's again, so a late read of it must show as damage.
            Array.Clear(payload);
        }
    }

    public Task TrySend(string? service = null)
    {
        Message message = Draw(MessageKind.Reliable, service);
        byte[] payload = message.CreatePayload();
        bool isAccepted = service is null ? Handle.Lane(message.Lane).TrySend(payload) : Handle.Service(service).TrySend(payload);
        message.Accepted = isAccepted ? Moment.Now() : Moment.Never;
        Count(isAccepted ? Occurrence.TrySendAccepted : Occurrence.TrySendRefused);
        return Task.CompletedTask;
    }

    public Task TrySendUnreliable()
    {
        int length = Random.Shared.Next(Message.MinLength, Handle.MaxUnreliableSize + 1);
        Message message = round.Ledger.Add(link, MessageKind.Unreliable, lane: 0, length);
        message.Accepted = Handle.TrySendUnreliable(message.CreatePayload()) ? Moment.Now() : Moment.Never;
        return Task.CompletedTask;
    }

    public async Task RequestAsync(CancellationToken token, string? service = null)
    {
        Message request = Draw(MessageKind.Request, service);
        byte[] payload = request.CreatePayload();
        try
        {
            ReadOnlyMemory<byte> reply = await (service is null
                ? Handle.Lane(request.Lane).RequestAsync(SlowMemory.Sometimes(payload), token)
                : Handle.Service(service).RequestAsync(SlowMemory.Sometimes(payload), token));
            request.Accepted = Moment.Now();
            Count(service is null ? Occurrence.RequestAnswered : Occurrence.ServiceAnswered);
            if (!request.Matches(reply.Span))
            {
                round.Report.Fail($"{request} got a reply that is not its own.");
            }
        }
        catch (Exception exception)
        {
            Count(Occurrence.RequestCancelled, exception is OperationCanceledException);
            request.Failure = exception as WireException;
            Count(Occurrence.RequestFailed, exception is WireException);
            Count(Occurrence.RequestRefused, request.Failure?.Error == WireError.RequestRefused);
            Count(Occurrence.HandlerFailed, request.Failure?.Error == WireError.HandlerFailed);
            throw;
        }
        finally
        {
            Array.Clear(payload);
        }
    }

    public Task ConverseAsync(CancellationToken token) => new Conversation(round, link, Names.Listeners.Draw()).RunAsync(token);

    public Task ServeAgainAsync() => link.From.Servers.ReplaceAsync();

    public Task ListenAgainAsync() => link.From.Listeners.ReplaceAsync();

    public async Task FlushAsync(CancellationToken token)
    {
        long began = Moment.Now();
        try
        {
            await Handle.FlushAsync(token);
            link.Flushes.Enqueue(Interval.Since(began));
            Count(Occurrence.Flushed);
        }
        catch (WireException)
        {
            link.FailedFlushes.Enqueue(Interval.Since(began));
            Count(Occurrence.FlushFailed);
            throw;
        }
        catch (OperationCanceledException)
        {
            Count(Occurrence.FlushCancelled);
            throw;
        }
    }

    public async Task CloseAsync(CancellationToken token)
    {
        long began = Moment.Now();
        try
        {
            await Handle.CloseAsync(token);

            // The node's own handle has nothing to close.
            if (!link.IsToSelf)
            {
                link.Closes.Enqueue(Interval.Since(began));
                Count(Occurrence.Closed);
            }
        }
        catch (OperationCanceledException)
        {
            Count(Occurrence.CloseCancelled);
            throw;
        }
    }

    public async Task PingAsync(CancellationToken token)
    {
        await Handle.PingAsync(token);
        Count(Occurrence.Pinged, !link.IsToSelf);
    }

    public async Task ConnectAsync(CancellationToken token)
    {
        NodeAddress address = link.To.Current.Node.Address;
        string target = Chance.Pick(address.ToString(), address.EndPoint.ToString());
        CheckIsOnlyHandle(await Node.ConnectAsync(target, token));
        Count(Occurrence.Connected, !link.IsToSelf);
    }

    public async Task OpenSocketAsync(CancellationToken token)
    {
        await Handle.OpenSocketAsync(token);
        Count(Occurrence.SocketOpened, Handle.State == WireState.UsingTcp);
    }

    public async Task DisconnectAsync(CancellationToken token)
    {
        bool hadSocket = Handle.State == WireState.UsingTcp;
        await Handle.DisconnectAsync(token);
        Count(Occurrence.SocketDisconnected, hadSocket);
    }

    public Task ToggleKeepAlive()
    {
        Handle.KeepAlive = !Handle.KeepAlive;
        _ = Handle.GetStatistics();
        return Task.CompletedTask;
    }

    /// <summary>Threads ask for the same new id at once, among dropped handles that the node must sweep out.</summary>
    public Task LookUp()
    {
        byte[] id = new byte[NodeId.Size];
        Random.Shared.NextBytes(id);
        Node.GetHandle(Node.Address with { Id = new NodeId(id) });

        Array.Clear(id);
        BinaryPrimitives.WriteInt32BigEndian(id, link.From.KeptHandles.Count + 1);
        WireNodeHandle kept = Node.GetHandle(Node.Address with { Id = new NodeId(id) });
        CheckIsOnlyHandle(kept);
        if (Chance.OneIn(10) && Node.GetPeers().Count(peer => peer == kept) != 1)
        {
            round.Report.Fail($"GetPeers on {link.From} does not have {kept} once.");
        }

        Count(Occurrence.LookedUp);
        return Task.CompletedTask;
    }

    public Task CallFromHandler()
    {
        link.From.InHandler.Offer(Chance.OneIn(4) ? BlockOnClose : Send);
        return Task.CompletedTask;

        void Send() => round.Calls.Start("SendAsync in a handler", link.From, Throws.Disposed | Throws.Stopped, async () =>
        {
            await SendAsync(CancellationToken.None);
            Count(Occurrence.SentFromHandler);
        });

        // Not among the link's closes, since its hand-backs wait behind this handler.
        void BlockOnClose() => round.Calls.Start("CloseAsync in a handler", link.From, Throws.Disposed, async () =>
        {
            await Handle.CloseAsync().ConfigureAwait(false);
            Count(Occurrence.ClosedFromHandler, !link.IsToSelf);
        }).Wait();
    }

    private static int DrawLength() => Random.Shared.Next(100) switch
    {
        < 2 => Random.Shared.Next(SmallestLarge, Noise.MaxLength),
        < 12 => Random.Shared.Next(1_000, 20_000),
        _ => Random.Shared.Next(Message.MinLength, 200),
    };

    private Message Draw(MessageKind kind, string? service) =>
        round.Ledger.Add(link, kind, service is null ? Random.Shared.Next(Lanes) : 0, DrawLength(), service);

    private void CheckIsOnlyHandle(WireNodeHandle handle)
    {
        if (link.From.KeptHandles.GetOrAdd(handle.Id, handle) != handle)
        {
            round.Report.Fail($"{link.From} has two handles for {handle.Id}.");
        }
    }

    private void Count(Occurrence kind, bool happened = true)
    {
        if (happened)
        {
            round.Report.Count(kind);
        }
    }
}
