using Wire.Sockets;
using Wire.Tests.Platform;

namespace Wire.Tests.Sockets;

[Collection(nameof(ProcessWideTests))]
public class SocketChannelAllocationTests
{
    [Fact]
    public void Steady_stream_allocates_nothing()
    {
        using var socket = new FakeStreamSocket();
        ProcessWideTests.SettleCollector();
        using var writer = new SocketChannelWriter(socket);
        using var reader = new SocketChannelReader(socket) { MaxBodySize = SocketChannelWriter.MaxBodySize };
        long before = 0, bytes = 0;
        for (int round = -10; round < 200; round++)
        {
            before = round == 0 ? GC.GetAllocatedBytesForCurrentThread() : before;
            for (int frame = 0; frame < 10; frame++)
            {
                writer.Commit(writer.GetBody(SocketChannelWriter.MaxBodySize).Length);
            }

            writer.Flush();
            while (reader.Fill() > 0)
            {
                while (reader.TryRead(out Span<byte> body) == PacketStatus.Frame)
                {
                    bytes += body.Length;
                }
            }
        }

        (GC.GetAllocatedBytesForCurrentThread() - before).Should().BeLessThan(2_000, "2,000 frames allocate less than a byte each");
        bytes.Should().Be(2_100L * SocketChannelWriter.MaxBodySize);
    }
}
