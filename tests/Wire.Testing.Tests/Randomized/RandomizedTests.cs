using System.Diagnostics;
using static Wire.WireError;

namespace Wire.Testing.Tests.Randomized;

public class RandomizedTests
{
    private static readonly WireError[] ChannelErrors = [NoService, Unsupported, PeerSilent, PeerRestarted, PeerLeft, PeerGaveUp, Stopped];

    private static readonly string[] Situations =
    [
        .. Enum.GetValues<Fault>().Select(fault => $"fault {fault}"),
        .. Enum.GetValues<Kind>().Select(kind => $"delivered {kind}"),
        .. Inspector.Transitions.Select(transition => $"state {transition.From} > {transition.To}"),
        "liveness Alive", "liveness Suspected", "liveness Dead",
        "handed back, may have arrived", "handed back, did not arrive",
        "TrySend refused", "SendAsync waited", "cancelled", "flushed", "request answered", "reader stopped",
        "crossed connects", "turn on a relayed route", "turn with early data", "early data outlived its handshake",
        "handled Message", "handled Request", "service answered", "handled for the node itself", "requests side by side",
        "handler cancelled by its caller", "handler's exception logged", "disposal waited for a handler",
        "handed back from a service, may have arrived",
        .. ChannelErrors.Concat([HandlerFailed, RequestRefused, MessageTooLarge]).Select(error => $"service failed with {error}"),
        .. ChannelErrors.Append(StreamAborted).Select(error => $"stream failed with {error}"),
        "opener speaks first", "acceptor speaks first", "stream to the node itself", "stream on a socket",
        "stream read to its end", "bulk stream read to its end", "read after half-close", "WritesClosed succeeded",
        "stream left unread", "stream write waited", "stream write cancelled", "stream read cancelled", "stream aborted with a code",
        "OpenStreamAsync waited for a slot", "OpenStreamAsync cancelled", "accepted beyond a full backlog",
        "connected by address", "connected by id", "connected by ticket", "connect failed with PeerNotFound", "needed a ticket",
        "punched over InterNetwork", "punched over InterNetworkV6", "fell back from a punched hole to a relay",
        "relayed over a TCP leg", "relayed to version 1 behind a NAT",
    ];

    [Fact]
    public async Task Promises_hold_for_seeds_that_reach_every_transition_and_fault()
    {
        var failures = new StringWriter();
        var survey = await Survey.RunAsync(1, 300, failures);

        Assert.True(survey.Failures == 0, failures.ToString());
        Situations.Where(situation => survey.Reached.GetValueOrDefault(situation) == 0)
            .Should().BeEmpty("the seeds should reach these too");
    }

    [Theory]
    [InlineData(366)] // Relays that hold each other in reserve.
    [InlineData(4406)] // A neighbour's report that hides the NAT.
    [InlineData(9983)] // A socket's first try at an endpoint that the peer has left.
    public async Task Promises_hold_for_seeds_that_reach_rare_cases(int seed)
    {
        var failures = new StringWriter();

        Assert.True((await Survey.RunAsync(seed, seed, failures)).Failures == 0, failures.ToString());
    }

    [Fact]
    public async Task Seeds_give_the_same_trace_in_another_process()
    {
        string dotnet = Environment.GetEnvironmentVariable("DOTNET_HOST_PATH") ?? "dotnet";
        var start = new ProcessStartInfo(dotnet, [typeof(Program).Assembly.Location, "1", "4", "--trace"])
        {
            RedirectStandardOutput = true,
            RedirectStandardError = true,
            Environment = { ["LC_ALL"] = "de_DE.UTF-8" },
        };
        using var other = Process.Start(start);
        var theirs = other.StandardOutput.ReadToEndAsync();
        var ours = new StringWriter();
        await Survey.RunAsync(1, 4, ours, trace: true);

        ours.ToString().Should().Contain("udp arrives").And.Contain(" tcp ");
        Assert.Equal(ours.ToString(), await theirs.WaitAsync(TimeSpan.FromMinutes(2)));
    }

    [Fact]
    public async Task Tracing_does_not_change_a_run()
    {
        var untraced = await RandomizedRun.RunAsync(5);

        (await RandomizedRun.RunAsync(5, TextWriter.Null)).Should().Equal(untraced);
        (await RandomizedRun.RunAsync(6)).Should().NotEqual(untraced);
    }
}
