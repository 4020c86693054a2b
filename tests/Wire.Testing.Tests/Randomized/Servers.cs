namespace Wire.Testing.Tests.Randomized;

/// <summary>What a service's handler does with a letter.</summary>
internal enum Handling
{
    Prompt,
    Slow,
    SlowUntilCancelled,
    Throws,
    DoesNotReply,
    Refuses,
    ThrowsRefusal,
}

/// <summary>A handler's failure that the scenario asked for, and that the node should log.</summary>
internal sealed class PlannedException : Exception;

/// <summary>Plays one node's services, and checks how their handlers are run.</summary>
internal sealed class Servers(Verdict verdict, Ledger ledger, History history, Calls calls, Life life)
{
    public const string UnknownName = "unknown";

    public static readonly string[] Names = ["a", "b", new('é', 32)];

    private readonly Dictionary<string, Registration> _registrations = [];
    private readonly List<Letter> _running = [];

    public void ServeAll() => Array.ForEach(Names, Serve);

    /// <summary>Disposes a registration, and serves its name again: at once, or after a while.</summary>
    public async Task InterruptAsync(string name, bool atOnce)
    {
        if (!_registrations.Remove(name, out var registration))
        {
            return;
        }

        life.Member.UnservedUntil[name] = TimeSpan.MaxValue;
        var draining = registration.Served.DisposeAsync();
        verdict.Reach("disposal waited for a handler", draining.IsCompleted ? 0 : 1);
        await (atOnce ? Task.CompletedTask : calls.PauseAsync(3));
        if (life.IsRunning)
        {
            Serve(name);
        }

        await draining;
        registration.HasDrained = true;
    }

    private void Serve(string name)
    {
        var registration = _registrations[name] = new Registration();
        registration.Served = life.Node.Serve(name, async (message, token) =>
        {
            try
            {
                await HandleAsync(name, message, token);
            }
            finally
            {
                if (registration.HasDrained)
                {
                    verdict.Fail("Drained", $"a handler of '{name}' ran at {life} after its disposal had ended");
                }
            }
        });
        life.Member.UnservedUntil[name] = history.Now;
    }

    private async Task HandleAsync(string name, WireMessage message, CancellationToken token)
    {
        var letter = ledger.Delivered(life, message.From.Id, message.Lane, message.IsRequest, message.Payload.Span, message.Service);
        if (letter is null)
        {
            return;
        }

        CheckTurn(name, letter);
        _running.Add(letter);
        try
        {
            await ActAsync(letter, message, token);
        }
        finally
        {
            _running.Remove(letter);
            if (token.IsCancellationRequested)
            {
                history.JudgeCancelledHandler(letter, life);
            }
        }
    }

    private void CheckTurn(string name, Letter letter)
    {
        var beside = _running.FindAll(other => (other.From.Member, other.Service) == (letter.From.Member, letter.Service));
        if (letter.Service != name)
        {
            verdict.Fail("Whole", $"{letter} reached the handler of '{name}'");
        }

        // A request that was let go first may find that a later message has begun.
        if (beside.Find(other => other.Kind == Kind.Message && (letter.Kind == Kind.Message || other.Number < letter.Number)) is { } busy)
        {
            verdict.Fail("One at a time", $"{letter} began while {busy} was being handled");
        }

        int requests = letter.Kind == Kind.Request ? 1 + beside.Count(other => other.Kind == Kind.Request) : 0;
        verdict.Reach("requests side by side", requests > 1 ? 1 : 0);
        if (requests > life.Member.Options.MaxConcurrentRequests)
        {
            verdict.Fail("Bounded", $"{life} handles {requests} requests at once with {letter}");
        }
    }

    private async Task ActAsync(Letter letter, WireMessage message, CancellationToken token)
    {
        switch (letter.Handling)
        {
            case Handling.Slow:
                await calls.PauseAsync(3, CancellationToken.None);
                break;
            case Handling.SlowUntilCancelled:
                await calls.PauseAsync(40, token);
                break;
            case Handling.Throws:
                throw new PlannedException();
            case Handling.DoesNotReply:
                return;
            case Handling.Refuses:
                await message.RefuseAsync(letter.Refusal, token);
                return;
            case Handling.ThrowsRefusal:
                throw new RequestRefusedException(letter.Refusal);
        }

        if (message.IsRequest)
        {
            await message.ReplyAsync(letter.Reply(), token);
        }
    }

    private sealed class Registration
    {
        public ServiceRegistration Served { get; set; }

        public bool HasDrained { get; set; }
    }
}
