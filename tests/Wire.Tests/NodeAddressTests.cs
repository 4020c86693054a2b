using System.Net;
using System.Text.Json;
using System.Text.Json.Serialization;
using CsCheck;

namespace Wire.Tests;

public partial class NodeAddressTests
{
    private const string Id = NodeIdTests.Text;

    private static readonly Gen<NodeAddress> Addresses = Gen.Select(
        NodeIdTests.Ids,
        Gen.OneOf(Gen.Byte.Array[4], Gen.Byte.Array[16], Gen.Byte[0, 1].Array[16]),
        Gen.Int[1, 65535],
        (id, host, port) => new NodeAddress(id, new IPEndPoint(new IPAddress(host), port)));

    [Theory]
    [InlineData("192.0.2.1:9000", "04" + Id + "c0000201" + "2328")]
    [InlineData("[2001:db8::1]:65535", "06" + Id + "20010db8000000000000000000000001" + "ffff")]
    public void Text_bytes_and_json_never_change(string endPoint, string hex)
    {
        var address = new NodeAddress(NodeId.Parse(Id), IPEndPoint.Parse(endPoint));

        address.ToString().Should().Be($"{Id}@{endPoint}");
        Convert.ToHexStringLower(address.ToByteArray()).Should().Be(hex);
        JsonSerializer.Serialize(address).Should().Be($"\"{Id}@{endPoint}\"");
        NodeAddress.FromBytes(Convert.FromHexString(hex)).Should().Be(address);
    }

    [Fact]
    public void Address_survives_text_bytes_and_json() => Addresses.ForAll(address =>
    {
        NodeAddress.Parse(address.ToString()).Should().Be(address);
        NodeAddress.FromBytes(address.ToByteArray()).GetHashCode().Should().Be(address.GetHashCode());
        JsonSerializer.Deserialize<NodeAddress>(JsonSerializer.Serialize(address)).Should().Be(address);
    });

    [Fact]
    public void Bytes_are_read_from_the_start_of_more_and_never_from_fewer() => Addresses.ForAll(address =>
    {
        byte[] bytes = address.ToByteArray();
        NodeAddress.TryReadBytes([.. bytes, 7], out var read, out int length).Should().BeTrue();
        (read, length).Should().Be((address, bytes.Length));
        Enumerable.Range(0, bytes.Length).Should().NotContain(cut => Reads(bytes.Take(cut).ToArray()));
    });

    [Theory]
    [InlineData("05" + Id + "c00002012328")]
    [InlineData("04" + Id + "c00002010000")]
    [InlineData("04" + Id + "c0000201232800")]
    public void Unknown_format_port_zero_and_extra_bytes_are_refused(string hex) =>
        Assert.Throws<FormatException>(() => NodeAddress.FromBytes(Convert.FromHexString(hex)));

    [Theory]
    [InlineData("192.0.2.1:9000", "no '@'")]
    [InlineData("abc@192.0.2.1:9000", "40 hex digits")]
    [InlineData(Id + "@", "a port from")]
    [InlineData(Id + "@192.0.2.1:0", "a port from")]
    [InlineData(Id + "@192.0.2.1:65536", "a port from")]
    [InlineData(Id + "@[::1]", "a port from")]
    [InlineData(Id + "@:9000", "IP address")]
    [InlineData(Id + "@::1:9000", "IP address")]
    [InlineData(Id + "@10.1:9000", "IP address")]
    [InlineData(Id + "@010.0.0.1:9000", "IP address")]
    [InlineData(Id + "@[[::1]:1]:9000", "IP address")]
    [InlineData(Id + "@[fe80::1%nowhere]:9000", "IP address")]
    [InlineData(Id + "@localhost:9000", "by name")]
    public void Bad_text_is_refused_with_its_cause(string text, string cause)
    {
        NodeAddress.TryParse(text, out _).Should().BeFalse();
        Assert.Throws<FormatException>(() => NodeAddress.Parse(text)).Message.Should().Contain(cause);
        Assert.Throws<JsonException>(() => JsonSerializer.Deserialize<NodeAddress>($"\"{text}\"")).Message.Should().Contain(cause);
    }

    [Fact]
    public void Edited_text_is_refused_or_read_but_never_crashes_the_parser() =>
        Gen.Select(Addresses, Gen.Int[38, 50], Gen.Int[0, 3], Gen.Char["@:[]%.0f \0"].Array[0, 3]).ForAll(edit =>
        {
            string text = edit.Item1.ToString();
            int at = Math.Min(edit.Item2, text.Length - edit.Item3);
            if (NodeAddress.TryParse(text.Remove(at, edit.Item3).Insert(at, new string(edit.Item4)), out var address))
            {
                NodeAddress.Parse(address.ToString()).Should().Be(address);
            }
        }, cases: 2000);

    [Fact]
    public void Changing_an_endpoint_does_not_change_the_address()
    {
        var endPoint = IPEndPoint.Parse("[fe80::1%3]:9000");
        var address = new NodeAddress(NodeId.Parse(Id), endPoint);

        endPoint.Port = 1;
        address.EndPoint.Port = 2;
        address.EndPoint.Address.ScopeId = 4;

        address.ToString().Should().Be($"{Id}@[fe80::1%3]:9000");
    }

    [Fact]
    public void Scope_is_kept_in_text_and_left_out_of_bytes()
    {
        var address = NodeAddress.Parse($"{Id}@[fe80::1%3]:9000");

        address.EndPoint.Address.ScopeId.Should().Be(3);
        NodeAddress.FromBytes(address.ToByteArray()).Should().Be(NodeAddress.Parse($"{Id}@[fe80::1]:9000"));
    }

    [Fact]
    public void Mapped_address_equals_the_plain_one() =>
        NodeAddress.Parse($"{Id}@[::ffff:192.0.2.1]:9000").Should().Be(NodeAddress.Parse($"{Id}@192.0.2.1:9000"));

    [Fact]
    public void Port_zero_is_refused_also_in_a_copy()
    {
        var unbound = new IPEndPoint(IPAddress.Loopback, 0);

        Assert.Throws<ArgumentException>(() => new NodeAddress(default, unbound));
        Assert.Throws<ArgumentException>(() => NodeAddress.Parse($"{Id}@192.0.2.1:1") with { EndPoint = unbound });
    }

    [Fact]
    public void Generated_json_context_handles_values_and_dictionary_keys()
    {
        const string Json = $$$"""{"ById":{"{{{Id}}}":"{{{Id}}}@192.0.2.1:1"},"ByAddress":{"{{{Id}}}@[::1]:2":"{{{Id}}}"}}""";

        var book = JsonSerializer.Deserialize(Json, BookContext.Default.Book);

        book.ById[NodeId.Parse(Id)].EndPoint.Port.Should().Be(1);
        JsonSerializer.Serialize(book, BookContext.Default.Book).Should().Be(Json);
        Assert.Throws<JsonException>(() => JsonSerializer.Deserialize("7", BookContext.Default.NodeId));
    }

    private static bool Reads(byte[] bytes) => NodeAddress.TryReadBytes(bytes, out _, out _);

    internal sealed record Book(Dictionary<NodeId, NodeAddress> ById, Dictionary<NodeAddress, NodeId> ByAddress);

    [JsonSerializable(typeof(Book))]
    internal sealed partial class BookContext : JsonSerializerContext;
}
