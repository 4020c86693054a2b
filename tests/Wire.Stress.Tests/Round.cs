using System.Collections.Concurrent;
using System.Diagnostics;
using System.Net;

namespace Wire.Stress.Tests;

/// <summary>A storm of calls and restarts; then a calm, in which all must work again; then the audit.</summary>
internal sealed class Round
{
    private const int MemberCount = 3;
    private const int WorkerCount = 8;
    private const int MessagesInCalm = 20;

    private static readonly TimeSpan StormLength = TimeSpan.FromSeconds(1);

    private volatile bool _isCalm;

    public Round(Report report)
    {
        Report = report;
        Ledger = new Ledger(report);
        Calls = new Calls(report);
        Members = [.. Enumerable.Range(0, MemberCount).Select(number => new Member(this, (char)('A' + number)))];
    }

    public Report Report { get; }

    public Ledger Ledger { get; }

    public Calls Calls { get; }

    /// <summary>By the number that each stream begins with.</summary>
    public ConcurrentDictionary<long, Conversation> Conversations { get; } = new();

    public Member[] Members { get; }

    public SelectorManager SharedSelector { get; } = new();

    /// <summary>A loopback address of its own keeps late packets from other tests. macOS has only one.</summary>
    public IPAddress Host { get; } =
        OperatingSystem.IsMacOS() ? IPAddress.Loopback : new([127, 1, (byte)Random.Shared.Next(256), 1]);

    public bool IsCalm => _isCalm;

    public async Task PlayAsync()
    {
        try
        {
            await StormAsync();

            // Before disposal, which would release a call that hangs.
            await Calls.WaitForAllAsync();
            await CalmAsync();
            await StopAsync();
        }
        catch (TimeoutException hang)
        {
            Report.Fail(hang.Message);
            return;
        }

        foreach (string fault in Audit.FindFaults(Ledger.Messages).Concat(Conversations.Values.SelectMany(stream => stream.FindFaults())))
        {
            Report.Fail(fault);
        }

        Report.Count(Occurrence.Round);
    }

    private static Task OnOwnThread(Action action) => Task.Factory.StartNew(action, TaskCreationOptions.LongRunning);

    private async Task StormAsync()
    {
        Array.ForEach(Members, member => member.Start());
        Task threads = Task.WhenAll(
        [
            .. Enumerable.Range(0, WorkerCount).Select(_ => OnOwnThread(new Worker(this).Run)),
            .. Members.Select(member => OnOwnThread(member.KeepRestarting)),
        ]);

        await Task.Delay(StormLength);
        _isCalm = true;
        await Calls.WaitAsync(threads, "A thread");
    }

    /// <summary>One message at a time, so that no other traffic can make up for a lost wake-up.</summary>
    private async Task CalmAsync()
    {
        foreach (Link link in Members.SelectMany(from => Members.Select(from.Current.LinkTo)))
        {
            var clock = Stopwatch.StartNew();
            for (int arrived = 0; arrived < MessagesInCalm;)
            {
                Message message = arrived % 3 == 2
                    ? Ledger.Add(link, MessageKind.Reliable, lane: 0, Message.MinLength, Names.Services.Steady)
                    : Ledger.Add(link, MessageKind.Reliable, arrived % Actions.Lanes, Message.MinLength);
                await Calls.WaitAsync(new Actions(this, link).SendAsync(message, default), "A send in the calm");
                await Calls.WaitAsync(message.Settled, $"In the calm, {message}");
                arrived += message.Arrival is null ? 0 : 1;
                if (message.Arrival is null && clock.Elapsed > Calls.Patience)
                {
                    throw new TimeoutException($"The way never healed for {message}.");
                }
            }

            await ConverseInCalmAsync(link, clock);
        }
    }

    private async Task ConverseInCalmAsync(Link link, Stopwatch clock)
    {
        while (clock.Elapsed < Calls.Patience)
        {
            var stream = new Conversation(this, link, Names.Listeners.Steady);
            await Calls.WaitAsync(Calls.Start("A stream", link.From, Throws.PeerFailed, () => stream.RunAsync(default)), $"{stream}");
            if (stream is { Out.IsHeld: true, Back.WasReadToEnd: true })
            {
                return;
            }
        }

        throw new TimeoutException($"The way never healed for streams {link}.");
    }

    private async Task StopAsync()
    {
        NodeRun[] runs = [.. Members.SelectMany(member => member.Runs)];
        await Calls.WaitAsync(Task.WhenAll(Members.Select(member => Task.Run(member.Current.DisposeAsync))), "Disposal");
        await Calls.WaitAsync(SharedSelector.DisposeAsync().AsTask(), "The selector's disposal");
        await Calls.WaitAsync(Task.WhenAll(runs.Select(run => run.Reading)), "A reader");
        await Calls.WaitAsync(Task.WhenAll(runs.Select(run => run.Listeners.Accepting)), "An acceptor");
        await Calls.WaitAsync(Task.WhenAll(runs.Select(run => run.Servers.DrainAsync())), "A handler");
        await Calls.WaitForAllAsync();
        Array.ForEach(runs, run => run.CheckNothingIsLeft());
    }
}
