using System.Security.Cryptography;
using System.Text;
using Wire.Node;

namespace Wire.Fuzz;

/// <summary>Text for <c>ConnectAsync</c>. Chance would never hit on a checksum, so most steps have theirs added.</summary>
internal sealed class TicketTarget : Target
{
    private static readonly byte[] Entries = [0, 6, 127, 1, 0, 10, 35, 40, 1, 18, .. Frame.Encode(MockNode.EndpointOf(8)), 9, 1, 0];

    private enum Action
    {
        Text,
        AnyId,
        PeersId,
        Wait,
    }

    public override Step[][] Seeds =>
    [
        [Do(Action.Text, Encoding.UTF8.GetBytes($" '{Seal([.. new byte[NodeId.Size], .. Entries]).ToUpperInvariant()}'\n"))],
        [Do(Action.Text, "93c8d1e7387614c36804044a071087fac26d776b@[::1]:9000"u8.ToArray()), Do(Action.Text, "wire1a:1"u8.ToArray())],
        [Do(Action.AnyId, [.. Enumerable.Repeat<byte>(7, NodeId.Size), .. Entries]), Do(Action.Wait, 210)],
        [Do(Action.PeersId, [2, 26, .. Enumerable.Repeat<byte>(7, NodeId.Size), 127, 1, 0, 10, 35, 40]), Do(Action.Wait, 90)],
    ];

    protected override Features PeerFeatures => Features.Traversal | Features.Relays;

    protected override void Begin()
    {
    }

    protected override void Play(Step step)
    {
        switch ((Action)(step.Code % 4))
        {
            case Action.Text:
                Connect(Encoding.UTF8.GetString(step.Body));
                break;
            case Action.AnyId:
                Connect(Seal(step.Body));
                break;
            case Action.PeersId:
                Connect(Seal([.. Peer.Id.ToByteArray(), .. step.Body]));
                break;
            case Action.Wait:
                Node.Platform.Advance(step.Duration);
                break;
        }
    }

    private static Step Do(Action action, params byte[] body) => new((int)action, body);

    private static string Seal(byte[] bytes) => "wire1" + Base32.Encode([.. bytes, .. SHA256.HashData([.. "wire1"u8, .. bytes])[..4]]);

    private void Connect(string text)
    {
        DialTarget target = DialTarget.TryParse(text, out string fault, out _);
        if (target is null && string.IsNullOrEmpty(fault))
        {
            throw new InvalidOperationException($"'{text}' is refused with no reason.");
        }

        if (target?.Ticket?.ToString() is { } written && Ticket.TryParse(written, out _)?.ToString() != written)
        {
            throw new InvalidOperationException($"'{text}' does not survive being written again.");
        }

        // The mock resolves no names.
        if (target is { Place: null })
        {
            _ = Node.Node.ConnectAsync(text);
        }
    }
}
