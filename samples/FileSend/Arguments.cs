using Wire;

namespace FileSend;

/// <summary>What follows <c>send</c> or <c>receive</c> on the command line.</summary>
internal sealed class Arguments
{
    private const string SecretVariable = "Wire__NetworkSecret";

    private readonly List<string> _seeds = [];
    private string? _listen;
    private string? _keyFile;
    private string? _secretFile;

    public Arguments(string command, ReadOnlySpan<string> words)
    {
        while (words is [string word, ..])
        {
            Action<string>? set = word switch
            {
                "--listen" => value => _listen = value,
                "--seed" => _seeds.Add,
                "--key-file" => value => _keyFile = value,
                "--secret-file" => value => _secretFile = value,
                "--into" when command == "receive" => value => Folder = value,
                _ => null,
            };
            if (set is not null)
            {
                set(words.Length > 1 ? words[1] : throw new ArgumentException($"{word} needs a value."));
                words = words[2..];
            }
            else if (command == "send" && (Operands.Count == 1 || !word.StartsWith("--", StringComparison.Ordinal)))
            {
                Operands.Add(word);
                words = words[1..];
            }
            else
            {
                throw new ArgumentException($"{command} has no option '{word}'.");
            }
        }
    }

    /// <summary>The words that belong to no option. The second is a file, whose name may look like one.</summary>
    public List<string> Operands { get; } = [];

    public string Folder { get; private set; } = "received";

    public bool HasSeeds => _seeds.Count > 0;

    public WireOptions ToOptions(string defaultListen) => new()
    {
        Listen = _listen ?? defaultListen,
        Seeds = _seeds,
        NetworkSecret = _secretFile is null ? Environment.GetEnvironmentVariable(SecretVariable) : File.ReadAllText(_secretFile).Trim(),
        Key = _keyFile is null ? null : NodeKey.LoadOrCreate(_keyFile),
    };
}
