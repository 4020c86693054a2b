using Wire.Diagnostics;

namespace Wire.Tests.Hostile;

internal static class Checks
{
    public static void ShouldServe(this MockNode node, RawPeer peer, bool bySocket = false)
    {
        peer.Send(peer.Next(Frame.Message([4, 2])), bySocket);
        WireMessage message = node.ReadAll().Should().ContainSingle().Subject;
        message.From.Id.Should().Be(peer.Id);
        message.Payload.ToArray().Should().Equal(4, 2);
    }

    public static long DroppedInAll(this MockNode node) => Enum.GetValues<DropReason>().Sum(node.Dropped);

    public static byte[] WithBitFlipped(this byte[] packet, int bit)
    {
        byte[] damaged = [.. packet];
        damaged[bit / 8] ^= (byte)(1 << (bit % 8));
        return damaged;
    }
}
