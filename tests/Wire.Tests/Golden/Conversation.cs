using System.Globalization;
using System.Net;
using System.Reflection;
using System.Text;
using System.Text.RegularExpressions;
using Wire.Primitives;
using Wire.Security;
using Xunit.Sdk;

namespace Wire.Tests.Golden;

/// <summary>Plays one of the scripts in this folder to a real node. README.md explains their words.</summary>
internal sealed class Conversation : IDisposable
{
    private readonly ScriptedPlatform _platform = new();
    private readonly List<UndeliveredEventArgs> _undelivered = [];
    private readonly NodeOutput _output;
    private readonly ChannelSteps _channels;

    // All that shows in the bytes, or that a script waits for, is set here, so that defaults are free to change.
    private readonly WireOptions _options = new()
    {
        IsVersion1 = true,
        MaxMessageSize = 0x01020304,
        KeyLifetimeLog2 = NodeOutput.KeyLifetimeLog2,
        DeadAfter = TimeSpan.FromSeconds(10),
        IdleTimeout = TimeSpan.FromSeconds(20),
        Linger = TimeSpan.Zero,
    };

    private WireNode _node;
    private WireNodeHandle _peer;
    private WireMessage _message;
    private Task<ReadOnlyMemory<byte>> _request;
    private string _packet;

    private Conversation() => (_output, _channels) = (new NodeOutput(_platform), new ChannelSteps(_platform));

    /// <summary>The words of each step, with the line that it starts on.</summary>
    public static List<(int Line, string[] Words)> Read(string script)
    {
        using var reader = new StreamReader(typeof(Conversation).Assembly.GetManifestResourceStream(script));
        List<(int Line, string[] Words)> steps = [];
        for (int number = 1; reader.ReadLine() is { } line; number++)
        {
            string[] words = line.Split('#')[0].Split(' ', StringSplitOptions.RemoveEmptyEntries);
            if (line.StartsWith(' '))
            {
                steps[^1] = (steps[^1].Line, [.. steps[^1].Words, .. words]);
            }
            else if (words.Length > 0)
            {
                steps.Add((number, words));
            }
        }

        return steps;
    }

    public static void Play(string script)
    {
        // Under the test runner's context, awaits would go on in another thread.
        SynchronizationContext.SetSynchronizationContext(null);
        using var conversation = new Conversation();
        foreach (var (line, words) in Read(script))
        {
            try
            {
                conversation.Take(words);
            }
            catch (Exception exception)
            {
                throw new XunitException($"{script}, line {line}: {string.Join(' ', words)}\n{exception.Message}", exception);
            }
        }
    }

    public void Dispose() => _channels.Dispose();

    private static byte[] Hex(params string[] words) => Convert.FromHexString(string.Concat(words));

    private static int Number(string word) => int.Parse(word, CultureInfo.InvariantCulture);

    private static byte[] Payload(string word) => word.StartsWith('*') ? new byte[Number(word[1..])] : Encoding.ASCII.GetBytes(word);

    private void Take(string[] words)
    {
        if (!TrySet(words) && !TryCheck(words) && !_channels.TryCheck(words))
        {
            _output.Mark();
            Act(words);
            _platform.Settle();
        }
    }

    private bool TrySet(string[] words)
    {
        switch (words)
        {
            case ["random", var first]:
                _platform.Random = Hex(first)[0];
                return true;
            case ["option", var name, var value]:
                var property = typeof(WireOptions).GetProperty(name, BindingFlags.Instance | BindingFlags.Public | BindingFlags.NonPublic);
                property.SetValue(_options, name switch
                {
                    nameof(WireOptions.Key) => new NodeKey(P256Key.FromScalar(Hex(value))),
                    nameof(WireOptions.Id) => NodeId.Parse(value),
                    _ => Convert.ChangeType(value, property.PropertyType, CultureInfo.InvariantCulture),
                });
                return true;
            case ["key", var way, var prefix, var secret]:
                _output.SetKey(way, Hex(prefix), Hex(secret));
                return true;
            default:
                return false;
        }
    }

    private void Act(string[] words)
    {
        switch (words)
        {
            case ["start"]:
                _node = WireNode.Start(_options, _platform);
                _node.Undelivered += (_, undelivered) => _undelivered.Add(undelivered);
                break;
            case ["in", NodeOutput.Tcp, .. var bytes]:
                Array.ForEach(Hex(bytes), _platform.Stream.Arriving.Enqueue);
                break;
            case ["in", var from, .. var bytes]:
                var source = Endpoint.From(IPEndPoint.Parse(from));
                byte[] datagram = Hex([.. bytes.Select(word => word == "cookie" ? _packet[^32..] : word)]);
                _platform.Datagrams.Arriving.Add((source, datagram));
                break;
            case ["crowd", .. var bytes]:
                _platform.Datagrams.Arriving.AddRange(Enumerable.Range(1, 1_000)
                    .Select(port => (Endpoint.From(IPAddress.Parse("198.51.100.1"), port), Hex(bytes))));
                break;
            case ["call"]:
                _platform.Call();
                break;
            case ["handle", var address]:
                _peer = _node.GetHandle(NodeAddress.Parse(address));
                break;
            case ["send", var lane, var payload]:
                Assert.True(_peer.Lane(Number(lane)).TrySend(Payload(payload)));
                break;
            case ["unreliable", var payload]:
                Assert.True(_peer.TrySendUnreliable(Payload(payload)));
                break;
            case ["request", var lane, var payload]:
                _request = _peer.Lane(Number(lane)).RequestAsync(Payload(payload)).AsTask();
                break;
            case ["reply", var payload]:
                _ = (_channels.Request ?? _message).ReplyAsync(Payload(payload)).AsTask();
                break;
            case ["open"]:
                _ = _peer.OpenSocketAsync();
                break;
            case ["disconnect"]:
                _ = _peer.DisconnectAsync();
                break;
            case ["dispose"]:
                _node.Dispose();
                break;
            default:
                Assert.True(_channels.TryAct(words, _node), "There is no such step.");
                break;
        }
    }

    private bool TryCheck(string[] words)
    {
        switch (words)
        {
            case ["out", var way, .. var pattern]:
                _packet = Find(pattern, () => _output.Packets(way));
                break;
            case ["frame", var way, .. var pattern]:
                Find(pattern, () => _output.Frames(way));
                break;
            case ["received", var kind, var lane, var payload]:
                Await(() => _node.TryReceive(out _message));
                _peer = _message.From;
                string actualKind = _message.IsRequest ? "request" : _message.IsUnreliable ? "unreliable" : "message";
                Assert.Equal((kind, Number(lane)), (actualKind, _message.Lane));
                Assert.Equal(Payload(payload), _message.Payload.ToArray());
                break;
            case ["answered", var payload]:
                Await(() => _request.IsCompleted);
                Assert.Equal(Payload(payload), _request.Result.ToArray());
                break;
            case ["undelivered", var error]:
                Await(() => _undelivered.Count > 0);
                Assert.Equal(error, Assert.Single(_undelivered).Error.Error.ToString());
                _undelivered.Clear();
                break;
            case ["acknowledged"]:
                Assert.Equal(0, _peer.QueuedBytes);
                Assert.Empty(_undelivered);
                break;
            case ["closed"]:
                Assert.True(_platform.Stream.IsClosed, "The socket is open.");
                break;
            case ["peer", .. var expected]:
                Assert.Equal(string.Join(' ', expected), $"{_peer.Address} {_peer.Liveness} {_peer.State}");
                break;
            default:
                return false;
        }

        return true;
    }

    private void Await(Func<bool> condition) => Assert.True(_platform.RunUntil(condition), "It never happened.");

    private string Find(string[] pattern, Func<IEnumerable<string>> sent)
    {
        var regex = new Regex($"^{string.Concat(pattern).Replace('?', '.').Replace("*", ".*", StringComparison.Ordinal)}$");
        string found = null;
        return _platform.RunUntil(() => (found = sent().FirstOrDefault(regex.IsMatch)) is not null)
            ? found
            : throw new XunitException($"The node sent instead:\n{string.Join('\n', sent().Distinct().Take(10))}");
    }
}
