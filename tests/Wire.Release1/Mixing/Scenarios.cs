using System.Diagnostics;
using System.Security.Cryptography;

namespace Wire.Release1.Mixing;

/// <summary>Old and new nodes, each in a process of its own, in each role.</summary>
internal sealed class Scenarios(string oldProgram, string newProgram)
{
    private readonly Release _old = new("old", oldProgram);
    private readonly Release _new = new("new", newProgram);

    public async Task RunAsync()
    {
        foreach (string? secret in (string?[])[null, Convert.ToBase64String(RandomNumberGenerator.GetBytes(32))])
        {
            foreach ((Release caller, Release answerer) in new[] { (_old, _new), (_new, _old) })
            {
                string title = $"{caller} calls {answerer}, {(secret is null ? "without" : "with")} a secret";
                Console.WriteLine($"{title}, directly");
                await TalkDirectlyAsync(caller, answerer, secret);
                foreach (Release relay in (Release[])[_old, _new])
                {
                    Console.WriteLine($"{title}, through the {relay} relay");
                    await TalkThroughRelayAsync(caller, answerer, relay, secret);
                }
            }
        }

        Console.WriteLine("new calls old, and tells no address");
        await TalkDirectlyAsync(_new, _old, secret: null, NodeMode.Discreet);
        Console.WriteLine("old calls old, through the new relay");
        await TalkThroughRelayAsync(_old, _old, _new, secret: null);
        Console.WriteLine("new calls new by id, through an old seed");
        await TalkThroughOldSeedAsync();
    }

    /// <summary>Any one of them may be dropped.</summary>
    private static async Task SendUnreliableUntilHeardAsync(NodeProcess first, NodeProcess second)
    {
        var clock = Stopwatch.StartNew();
        while (first.UnreliableReceived == 0 || second.UnreliableReceived == 0)
        {
            Check.That(clock.Elapsed < Check.Patience, "Unreliable messages arrive in both directions.");
            await Task.WhenAll(first.DoAsync("unreliable"), second.DoAsync("unreliable"));
        }
    }

    /// <summary>
    /// The new node closes the association twice, so that each side gets to open the next. Amid the load before each
    /// close, it also tries a stream and a service.
    /// </summary>
    private static async Task CloseAndResumeAsync(NodeProcess newNode, NodeProcess oldNode)
    {
        foreach ((NodeProcess first, NodeProcess second) in new[] { (oldNode, newNode), (newNode, oldNode) })
        {
            await newNode.DoAsync("check-unsupported", "burst", "close", "await-end");
            await oldNode.DoAsync("await-end");
            await first.DoAsync("burst");
            await second.DoAsync("burst");
        }
    }

    private async Task TalkDirectlyAsync(Release callerRelease, Release answererRelease, string? secret, NodeMode mode = NodeMode.Direct)
    {
        using NodeProcess caller = await NodeProcess.StartAsync(callerRelease, mode, secret);
        using NodeProcess answerer = await NodeProcess.StartAsync(answererRelease, NodeMode.Direct, secret);
        await caller.DoAsync($"connect {answerer.Address.EndPoint}", $"target {answerer.Address}", "switch");
        await answerer.DoAsync($"target {caller.Address}", "switch");
        await Task.WhenAll(caller.DoAsync("switch", "check-direct"), answerer.DoAsync("switch", "check-direct"));
        await FinishAsync(caller, answerer);
    }

    private async Task TalkThroughRelayAsync(Release callerRelease, Release answererRelease, Release via, string? secret)
    {
        using NodeProcess relay = await NodeProcess.StartAsync(via, NodeMode.Relay, secret);
        using NodeProcess caller = await NodeProcess.StartAsync(callerRelease, NodeMode.Hidden, secret);
        using NodeProcess answerer = await NodeProcess.StartAsync(answererRelease, NodeMode.Hidden, secret);
        await answerer.DoAsync($"connect {relay.Address}", $"target {caller.Address}");
        await caller.DoAsync($"connect {relay.Address}", $"target {answerer.Address}", "burst");
        await FinishThroughRelayAsync(caller, answerer, relay);
    }

    private async Task TalkThroughOldSeedAsync()
    {
        using NodeProcess seed = await NodeProcess.StartAsync(_old, NodeMode.Relay, secret: null);
        using NodeProcess caller = await NodeProcess.StartAsync(_new, NodeMode.Seeded, secret: null, seed);
        using NodeProcess answerer = await NodeProcess.StartAsync(_new, NodeMode.Seeded, secret: null, seed);
        await answerer.DoAsync("join", $"target {caller.Address}");
        await caller.DoAsync("join", $"connect {answerer.Address.Id}", $"target {answerer.Address}", "burst");
        await FinishThroughRelayAsync(caller, answerer, seed);
    }

    private async Task FinishThroughRelayAsync(NodeProcess caller, NodeProcess answerer, NodeProcess relay)
    {
        await Task.WhenAll(caller.DoAsync("burst"), answerer.DoAsync("burst"));
        await caller.DoAsync($"check-relayed {relay.Address}");
        await answerer.DoAsync($"check-relayed {relay.Address}");
        await FinishAsync(caller, answerer);
        await relay.StopAsync();
    }

    private async Task FinishAsync(NodeProcess caller, NodeProcess answerer)
    {
        await SendUnreliableUntilHeardAsync(caller, answerer);
        if (caller.Release != answerer.Release)
        {
            await (caller.Release == _new ? CloseAndResumeAsync(caller, answerer) : CloseAndResumeAsync(answerer, caller));
        }

        await caller.StopAsync();
        await answerer.DoAsync("await-end");
        await answerer.StopAsync();
    }
}
