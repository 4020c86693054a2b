using System.ComponentModel;
using System.Text.Json;
using CsCheck;

namespace Wire.Tests;

public class NodeIdTests
{
    internal const string Text = "000102030405060708090a0b0c0d0e0f101112ff";

    internal static readonly Gen<NodeId> Ids = Gen.Byte.Array[NodeId.Size].Select(bytes => new NodeId(bytes));

    [Fact]
    public void Id_survives_text_bytes_and_json() => Ids.ForAll(id =>
    {
        id.ToString().Should().Be(Convert.ToHexStringLower(id.ToByteArray()));
        NodeId.Parse($" {id.ToString().ToUpperInvariant()}\r\n").Should().Be(id);
        new NodeId(id.ToByteArray()).Should().Be(id);
        JsonSerializer.Deserialize<NodeId>(JsonSerializer.Serialize(id)).Should().Be(id);
    });

    [Fact]
    public void Ids_are_ordered_as_their_bytes() => Gen.Select(Ids, Ids, Gen.Int[0, NodeId.Size]).ForAll(sample =>
    {
        var (left, other, shared) = sample;
        var right = new NodeId([.. left.ToByteArray()[..shared], .. other.ToByteArray()[shared..]]);
        int order = Math.Sign(left.ToByteArray().AsSpan().SequenceCompareTo(right.ToByteArray()));

        Math.Sign(left.CompareTo(right)).Should().Be(order);
        (left < right, left <= right, left == right, left != right, left >= right, left > right)
            .Should().Be((order < 0, order <= 0, order == 0, order != 0, order >= 0, order > 0));
    });

    [Fact]
    public void Ids_whose_halves_cancel_out_do_not_share_a_hash() =>
        Enumerable.Range(0, 1000).Select(n => NodeId.Parse($"{n:x8}{n:x8}{n:x8}{n:x8}00000000").GetHashCode())
            .Distinct().Should().HaveCountGreaterThan(990);

    [Theory]
    [InlineData("", "0 characters")]
    [InlineData(Text + "0", "41 characters")]
    [InlineData("0x0102030405060708090a0b0c0d0e0f101112ff", "character 2")]
    public void Bad_text_is_refused_with_its_cause(string text, string cause)
    {
        NodeId.TryParse(text, out _).Should().BeFalse();
        Assert.Throws<FormatException>(() => NodeId.Parse(text)).Message.Should().Contain(cause);
    }

    [Fact]
    public void Wrong_lengths_and_null_are_refused()
    {
        Assert.Throws<ArgumentException>(() => new NodeId(new byte[21]));
        Assert.Throws<ArgumentException>(() => default(NodeId).WriteBytes(new byte[19]));
        NodeId.TryParse(null, out _).Should().BeFalse();
    }

    [Fact]
    public void Configuration_can_convert_text_to_an_id() =>
        TypeDescriptor.GetConverter(typeof(NodeId?)).ConvertFromInvariantString(Text).Should().Be(NodeId.Parse(Text));
}
