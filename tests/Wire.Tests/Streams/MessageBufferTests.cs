using CsCheck;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Streams;
using Wire.Tests.Harness;

namespace Wire.Tests.Streams;

public class MessageBufferTests
{
    private static readonly Gen<int> Sizes = Gen.OneOf(
        Gen.Int[0, 40],
        Gen.Int[BufferPool.SmallSize - 30, BufferPool.SmallSize],
        Gen.Int[BufferPool.LargeSize - 30, BufferPool.LargeSize],
        Gen.Int[0, 150_000]);

    private static readonly Gen<long> Starts = Gen.Int[0, 2].Select(half => Math.Max(0, ((long)half << 31) - 100));

    private enum Step
    {
        Append,
        AppendRequest,
        Splice,
        Release,
        Detach,
    }

    [Fact]
    public void Buffer_holds_what_a_list_of_messages_would_and_returns_every_segment() =>
        Gen.Select(Starts, Gen.Select(Gen.Enum<Step>(), Sizes).Array[1, 30]).ForAll(run =>
        {
            var pool = new BufferPool();
            var buffer = new MessageBuffer(pool, start: run.Item1);
            List<Message> model = [];
            foreach ((Step step, int size) in run.Item2)
            {
                if (step is Step.Release or Step.Detach)
                {
                    TakeOut(buffer, model, Math.Min(buffer.End, buffer.Start + size), detach: step == Step.Detach);
                }
                else
                {
                    model.Add(Add(buffer, pool, step, size));
                }

                ShouldHold(buffer, model);
            }

            buffer.ReleaseUpTo(buffer.End);
            pool.Outstanding.Should().Be(0);
        });

    [Fact]
    public void Header_is_read_at_every_split_between_two_segments()
    {
        var header = new MessageHeader(MessageKind.Reply, 0, long.MaxValue - 1);
        for (int room = 0; room <= MessageHeader.MaxSize; room++)
        {
            var buffer = new MessageBuffer(new BufferPool());
            byte[] filler = new byte[BufferPool.SmallSize - MessageHeader.MinSize - room];
            buffer.Append(new MessageHeader(MessageKind.Message, filler.Length), filler);

            buffer.Append(header, []);

            buffer.HeaderAt(BufferPool.SmallSize - room).Should().Be(header);
            (buffer.LastBoundary(buffer.End, out int count), count).Should().Be((buffer.End, 2));
        }
    }

    private static Message Add(MessageBuffer buffer, BufferPool pool, Step step, int size)
    {
        var message = new Message(
            step == Step.AppendRequest ? new(MessageKind.Request, size, buffer.End) : new(MessageKind.Message, size),
            Payloads.Make(size, size));
        MessageBuffer target = step == Step.Splice ? new MessageBuffer(pool) : buffer;
        target.Append(message.Header, message.Payload);
        if (target != buffer)
        {
            buffer.Splice(target);
        }

        return message;
    }

    private static void TakeOut(MessageBuffer buffer, List<Message> model, long limit, bool detach)
    {
        long end = buffer.Start;
        List<Message> whole = [.. model.TakeWhile(message => (end += message.Header.Extent) <= limit)];
        long boundary = buffer.LastBoundary(limit, out int count);
        Assert.Equal((buffer.Start + whole.Sum(message => message.Header.Extent), whole.Count), (boundary, count));

        MessageBuffer taken = detach ? buffer.DetachUpTo(boundary) : buffer;
        ShouldHold(taken, detach ? whole : model);
        taken.ReleaseUpTo(boundary);
        model.RemoveRange(0, count);
    }

    private static void ShouldHold(MessageBuffer buffer, List<Message> model)
    {
        long offset = buffer.Start;
        foreach ((MessageHeader header, byte[] payload) in model)
        {
            byte[] copy = new byte[header.Length];
            buffer.CopyTo(offset + header.Size, copy);
            Payloads.ShouldBe(copy, payload);
            Assert.Equal(header, buffer.HeaderAt(offset));
            offset += header.Extent;
        }

        Assert.Equal(offset, buffer.End);
    }

    private sealed record Message(MessageHeader Header, byte[] Payload);
}
