namespace Wire;

/// <summary>How one of <see cref="WireOptions.Seeds"/> stands, at one moment.</summary>
public sealed class SeedStatus
{
    internal SeedStatus(string seed, WireNodeHandle[] handles, bool isSelf, WireException? error) =>
        (Seed, Handles, IsSelf, Error) = (seed, Array.AsReadOnly(handles), isSelf, error);

    /// <summary>The entry, as it was given.</summary>
    public string Seed { get; }

    /// <summary>The nodes that are connected through it. A name can stand for several.</summary>
    public IReadOnlyList<WireNodeHandle> Handles { get; }

    /// <summary>It leads only to this node itself, and is skipped.</summary>
    public bool IsSelf { get; }

    /// <summary>Why it is not connected. Null while it is, and until the first try has ended.</summary>
    public WireException? Error { get; }
}
