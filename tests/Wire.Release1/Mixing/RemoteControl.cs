using System.Net;
using System.Net.Sockets;
using System.Threading.Channels;

namespace Wire.Release1.Mixing;

internal enum NodeMode
{
    Direct,
    Relay,

    /// <summary>Advertises a port that drops everything, so only a relay that it has called can reach it.</summary>
    Hidden,

    /// <summary>A new node that tells no address in its handshakes and greetings.</summary>
    Discreet,

    /// <summary>A new node that is hidden, and has a seed and no candidate to punch through to.</summary>
    Seeded,
}

/// <summary>
/// A node that prints its address, and then obeys a command for each line of its input. It answers each with the number
/// of unreliable messages that it has received. Any fault ends it.
/// </summary>
internal sealed class RemoteControl
{
    public const string SecretVariable = "WIRE_SECRET";
    public const string SeedVariable = "WIRE_SEED";

    private readonly WireNode _node;
    private readonly LoadReceiver _receiver;
    private readonly Channel<Liveness> _ends = Channel.CreateUnbounded<Liveness>();
    private readonly TaskCompletionSource _failed = new();
    private LoadSender _sender;

    private RemoteControl(WireNode node)
    {
        (_node, _receiver) = (node, new LoadReceiver(node));
        node.Undelivered += (_, message) => _failed.TrySetException(message.Error);
        node.LivenessChanged += (_, change) => OnLivenessChanged(change);
    }

    private WireNodeHandle Peer => _sender.Peer;

    public static async Task ServeAsync(NodeMode mode)
    {
        using var blackHole = new UdpClient(new IPEndPoint(IPAddress.Loopback, 0));
        bool isHidden = mode is NodeMode.Hidden or NodeMode.Seeded;
        var options = new WireOptions
        {
            NetworkSecret = Environment.GetEnvironmentVariable(SecretVariable),
            AllowRelay = mode == NodeMode.Relay,
            Advertise = isHidden ? blackHole.Client.LocalEndPoint.ToString() : null,
            MaxOpenSockets = isHidden ? 0 : 8,
            Linger = Check.Patience,
        };
        if (mode is NodeMode.Discreet or NodeMode.Seeded)
        {
            NewerCalls.Set(options, "ShareLocalAddresses", false);
            NewerCalls.Set(options, "Seeds", Environment.GetEnvironmentVariable(SeedVariable) is { } seed ? [seed] : Array.Empty<string>());
        }

        await using WireNode node = WireNode.Start(options);
        var control = new RemoteControl(node);
        Task reading = control._receiver.ReadAllAsync();
        await await Task.WhenAny(Task.Run(control.ObeyAllAsync), reading, control._failed.Task);
    }

    private void OnLivenessChanged(LivenessChangedEventArgs change)
    {
        // Release 1 takes a reason for a close that it does not know as being given up.
        if (change.Error is { Error: not (WireError.PeerGaveUp or WireError.PeerLeft) } unexpected)
        {
            _failed.TrySetException(unexpected);
        }
        else if (change is { Previous: Liveness.Alive or Liveness.Suspected, Current: Liveness.Unknown or Liveness.Dead })
        {
            _ends.Writer.TryWrite(change.Current);
        }
    }

    private async Task ObeyAllAsync()
    {
        Console.WriteLine(_node.Address);
        while (Console.ReadLine() is { } line)
        {
            await ObeyAsync(line.Split(' '));
            Console.WriteLine(_receiver.UnreliableCount);
        }
    }

    private async Task ObeyAsync(string[] command)
    {
        switch (command)
        {
            case ["connect", var target]:
                (await _node.ConnectAsync(target)).KeepAlive = true;
                break;
            case ["join"]:
                await NewerCalls.JoinAsync(_node);
                break;
            case ["target", var address]:
                _sender = new LoadSender(_node.GetHandle(NodeAddress.Parse(address)));
                break;
            case ["burst"]:
                await _sender.SendBurstAsync();
                break;
            case ["switch"]:
                await _sender.SendThroughSwitchesAsync();
                break;
            case ["unreliable"]:
                _sender.SendUnreliable();
                break;
            case ["close"]:
                _sender.QueueBurst();
                await NewerCalls.CloseAsync(Peer);
                break;
            case ["check-unsupported"]:
                _sender.QueueBurst();
                await NewerCalls.CheckUnsupportedAsync(Peer);
                break;
            case ["await-end"]:
                await AwaitEndAsync();
                break;
            case ["check-direct"]:
                Check.That(Peer.GetStatistics() is { Udp.MessagesSent: > 0, Tcp.MessagesSent: > 0 });
                break;
            case ["check-relayed", var relay]:
                Check.Equal(NodeAddress.Parse(relay).Id, Peer.Route.Relays.SingleOrDefault()?.Id);
                break;
            default:
                throw new ArgumentException($"There is no command {command[0]}.");
        }
    }

    /// <summary>Waits to hear that the association has ended. If the peer only fell silent, this node fails.</summary>
    private async Task AwaitEndAsync()
    {
        await _ends.Reader.ReadAsync();

        // The event is raised before the loop fails what is queued. A message sent in between would fail with the rest.
        await _node.Self.PingAsync();
        Check.That(!_ends.Reader.TryRead(out _), "No other association has ended.");
    }
}
