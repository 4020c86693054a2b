using System.Diagnostics;
using System.Text;
using CsCheck;
using Wire.Protocol;
using Wire.Tests.Hostile;

namespace Wire.Tests.Protocol;

public sealed class ChannelCodecTests
{
    private static readonly Gen<long> Numbers = Gen.Select(Gen.Long[0, Packet.MaxNumber], Gen.Int[0, 62], (value, shift) => value >> shift);
    private static readonly Gen<long> Ids = Numbers.Select(number => Math.Max(number, ChannelId.First));

    // Characters of one to four bytes.
    private static readonly Gen<string> Characters = OneOf("a", "\0", "é", "€", "𝄞");

    private static readonly Gen<ChannelUpdate> Updates = Gen.Select(Gen.Int[0, 63], Numbers.Array[6], (bits, numbers) =>
    {
        var flags = (ChannelFlags)bits;
        return new ChannelUpdate(flags, numbers[0], numbers[1], numbers[2])
        {
            FinalSize = flags.HasFlag(ChannelFlags.Ended) ? numbers[3] : 0,
            ResetCode = flags.HasFlag(ChannelFlags.Reset) ? numbers[4] : 0,
            StopCode = flags.HasFlag(ChannelFlags.Stopped) ? numbers[5] : 0,
        };
    });

    [Fact]
    public void Peer_reads_a_channels_kind_and_number_and_that_it_is_not_its_own() =>
        Gen.Select(Gen.Enum<ChannelKind>(), Numbers.Select(number => number >> 3)).ForAll(input =>
        {
            long own = ChannelId.Own(input.Item1, input.Item2);
            long read = ReadId(own);
            Assert.Equal((input.Item1, input.Item2, false), (ChannelId.KindOf(read), ChannelId.NumberOf(read), ChannelId.IsOwn(read)));
            Assert.True(ChannelId.IsOwn(own));
            Assert.Equal(own, ReadId(read));
        });

    [Fact]
    public void Data_is_for_a_channel_from_16_on_in_any_form_of_the_number() => Gen.Select(Gen.Byte[0, 40], Gen.Int[0, 8]).ForAll(input =>
    {
        (byte number, int padding) = input;
        byte[] bytes = padding == 0 ? [number] : [(byte)(number | 0x80), .. Enumerable.Repeat((byte)0x80, padding - 1), 0];
        Assert.Equal(number >= 16, ChannelId.Leads(new FrameReader(bytes)));
    });

    [Fact]
    public void Update_comes_back_whatever_follows_it_and_not_when_cut() => Gen.Select(Ids, Updates, Gen.Byte.Array[0, 5]).ForAll(input =>
    {
        byte[] fields = Assert.Single(Frame.Parse(Frame.Update(input.Item1, input.Item2))).After(1);
        Assert.Equal(input.Item2, ReadUpdate([.. fields, .. input.Item3]));
        Assert.Throws<PeerViolationException>(() => ReadUpdate(fields[..^1]));
    });

    [Fact]
    public void Largest_update_is_as_large_as_the_room_that_is_kept_for_one()
    {
        const long most = Packet.MaxNumber;
        var update = new ChannelUpdate((ChannelFlags)63, most, most, most) { FinalSize = most, ResetCode = most, StopCode = most };

        Frame.Update(most, update).Should().HaveCount(ChannelUpdate.MaxFrameSize);
    }

    [Fact]
    public void Both_sides_allow_the_same_names_and_read_them_as_written() => Gen.Select(Ids, Characters.Array[0, 40]).ForAll(input =>
    {
        string name = string.Concat(input.Item2);
        if (Encoding.UTF8.GetByteCount(name) is 0 or > 64)
        {
            Assert.Throws<ArgumentException>(() => ServiceName.Check(name));
            Assert.Throws<PeerViolationException>(() => ServiceName.Read(Encoding.UTF8.GetBytes(name)));
            return;
        }

        byte[] buffer = new byte[ServiceName.MaxFrameSize];
        var writer = new FrameWriter(buffer);
        ServiceName.WriteOpen(ref writer, input.Item1, ServiceName.Check(name));
        Frame frame = Assert.Single(Frame.Parse(buffer.AsSpan(0, writer.Length)));
        Assert.Equal((FrameType.Open, input.Item1, name), (frame.Type, frame.Numbers(1)[0], ServiceName.Read(frame.After(1))));
    });

    [Fact]
    public void No_two_runs_of_bytes_read_as_the_same_name() =>
        OneOf<byte>(0x00, 0x61, 0x80, 0xA0, 0xBF, 0xC0, 0xC3, 0xED, 0xEF, 0xF0).Array[1, 4].ForAll(bytes =>
        {
            string name = null;
            Exception error = Record.Exception(() => name = ServiceName.Read(bytes));
            Assert.True(error is PeerViolationException || Encoding.UTF8.GetBytes(name).SequenceEqual(bytes));
        });

    [Fact]
    public void Refusal_keeps_as_many_whole_characters_as_fit() => Gen.Select(Characters.Array[0, 700], Gen.Int[1, 1_500]).ForAll(input =>
    {
        (string[] characters, int limit) = input;
        int room = Math.Min(limit - 1, 1_024);
        string expected = string.Concat(characters.TakeWhile(character => (room -= Encoding.UTF8.GetByteCount(character)) >= 0));

        byte[] notice = Notice.Encode(NoticeKind.Refused, string.Concat(characters), limit);

        WireException error = Notice.ToError(notice, new NodeAddress(default, MockNode.EndpointOf(1)));
        Assert.Equal((WireError.RequestRefused, expected), (error.Error, error.Reason));
    });

    [Fact]
    public void Trace_comes_back_without_a_state_that_is_too_long_and_not_when_cut() =>
        Gen.Select(Gen.Byte.Array[24], Gen.Bool, Gen.String[Gen.Char[' ', '~'], 0, 700], Gen.Byte.Array[0, 5]).ForAll(input =>
        {
            (byte[] ids, bool isRecorded, string state, byte[] payload) = input;
            ActivityContext With(string state) => new(
                ActivityTraceId.CreateFromBytes(ids.AsSpan(..16)),
                ActivitySpanId.CreateFromBytes(ids.AsSpan(16..)),
                isRecorded ? ActivityTraceFlags.Recorded : ActivityTraceFlags.None,
                state,
                isRemote: true);
            byte[] buffer = new byte[TracePrefix.MaxSize];
            byte[] prefix = buffer[..TracePrefix.Write(With(state), buffer)];

            Assert.Equal(prefix.Length, TracePrefix.Measure([.. prefix, .. payload]));
            Assert.Equal(With(state.Length is > 0 and <= 512 ? state : null), TracePrefix.Read(prefix));
            Assert.Throws<PeerViolationException>(() => TracePrefix.Measure(prefix.AsSpan(..^1)));
        });

    private static Gen<T> OneOf<T>(params T[] values) => Gen.Int[0, values.Length - 1].Select(index => values[index]);

    private static long ReadId(long id)
    {
        var reader = new FrameReader(Frame.Of(FrameType.Data, id).AsSpan(FrameWriter.HeaderSize));
        return ChannelId.Read(ref reader);
    }

    private static ChannelUpdate ReadUpdate(byte[] fields)
    {
        var reader = new FrameReader(fields);
        return ChannelUpdate.Read(ref reader);
    }
}
