using System.Net;
using System.Text;
using System.Text.Json;

namespace Wire.Release1;

/// <summary>Keys, ids and addresses, in each form in which a program may have stored them.</summary>
internal static class SavedData
{
    // Enough that some have a coordinate with a leading zero byte.
    private const int KeyCount = 300;

    private static readonly byte[][] Ids =
    [
        [.. Enumerable.Range(1, NodeId.Size).Select(index => (byte)(index * 12))],
        [.. Enumerable.Repeat(byte.MaxValue, NodeId.Size)],
        [.. new byte[NodeId.Size - 1], 1],
    ];

    private static readonly string[] EndPoints =
        ["127.0.0.1:1", "203.0.113.7:9000", "[::1]:65535", "[2001:db8:1:2:3:4:5:6]:443"];

    public static void Save(string folder)
    {
        Directory.CreateDirectory(folder);
        foreach (Item item in Items())
        {
            File.WriteAllBytes(Path.Combine(folder, item.Name), item.Written);
        }

        for (int number = 0; number < KeyCount; number++)
        {
            string path = Path.Combine(folder, $"key{number}");
            NodeKey key = NodeKey.LoadOrCreate($"{path}.pem");
            File.WriteAllText($"{path}.exported", key.ExportPem());
            File.WriteAllBytes($"{path}.id", key.Id.ToByteArray());
        }
    }

    public static void Open(string folder)
    {
        foreach (Item item in Items())
        {
            byte[] saved = File.ReadAllBytes(Path.Combine(folder, item.Name));
            Check.Equal(item.Parts, PartsOf(item.Read(saved)), item.Name);

            // Old nodes are told addresses by new ones, and programs compare what they stored.
            Check.That(saved.SequenceEqual(item.Written), $"{item.Name} is still written the same.");
        }

        for (int number = 0; number < KeyCount; number++)
        {
            OpenKey(Path.Combine(folder, $"key{number}"));
        }
    }

    private static void OpenKey(string path)
    {
        var id = new NodeId(File.ReadAllBytes($"{path}.id"));
        string pem = File.ReadAllText($"{path}.pem");
        Check.Equal(id, NodeKey.LoadOrCreate($"{path}.pem").Id);
        Check.Equal(id, NodeKey.FromPem(File.ReadAllText($"{path}.exported")).Id);
        Check.That(pem == File.ReadAllText($"{path}.pem"), $"{path}.pem is left as it was.");
    }

    private static IEnumerable<Item> Items()
    {
        foreach (byte[] bytes in Ids)
        {
            (NodeId id, string parts) = (new NodeId(bytes), Convert.ToHexString(bytes));
            yield return new($"{parts}.txt", parts, Encode(id), saved => NodeId.Parse(Decode(saved)));
            yield return new($"{parts}.bin", parts, id.ToByteArray(), saved => new NodeId(saved));
            yield return new($"{parts}.json", parts, ToJson(id), saved => JsonSerializer.Deserialize<NodeId>(saved));
            yield return new($"{parts}.keys.json", parts, ToJson(new Dictionary<NodeId, int> { [id] = 1 }),
                saved => JsonSerializer.Deserialize<Dictionary<NodeId, int>>(saved).Keys.Single());

            foreach (Item item in EndPoints.SelectMany(endPoint => ItemsOf(bytes, IPEndPoint.Parse(endPoint))))
            {
                yield return item;
            }
        }
    }

    private static IEnumerable<Item> ItemsOf(byte[] id, IPEndPoint endPoint)
    {
        var address = new NodeAddress(new NodeId(id), endPoint);
        string name = $"{Convert.ToHexString(id)}-{endPoint.Port}";
        string parts = $"{Convert.ToHexString(id)} {endPoint}";
        yield return new($"{name}.txt", parts, Encode(address), saved => NodeAddress.Parse(Decode(saved)));
        yield return new($"{name}.bin", parts, address.ToByteArray(), saved => NodeAddress.FromBytes(saved));
        yield return new($"{name}.json", parts, ToJson(address), saved => JsonSerializer.Deserialize<NodeAddress>(saved));
    }

    private static string PartsOf(object value) => value is NodeAddress address
        ? $"{PartsOf(address.Id)} {address.EndPoint}"
        : Convert.ToHexString(((NodeId)value).ToByteArray());

    private static byte[] ToJson<T>(T value) => JsonSerializer.SerializeToUtf8Bytes(value);

    private static byte[] Encode(object value) => Encoding.UTF8.GetBytes(value.ToString());

    private static string Decode(byte[] text) => Encoding.UTF8.GetString(text);

    /// <summary>One file. Its parts spell the value out with no help from Wire.</summary>
    private sealed record Item(string Name, string Parts, byte[] Written, Func<byte[], object> Read);
}
