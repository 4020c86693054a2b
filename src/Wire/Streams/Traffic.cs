namespace Wire.Streams;

/// <summary>The two kinds of stream bytes, which may take different carriers.</summary>
[Flags]
internal enum Traffic
{
    None = 0,

    /// <summary>All that is not bulk.</summary>
    Small = 1,

    /// <summary>A stream's bytes up to the end of its last large message, or all of them during a flood.</summary>
    Bulk = 2,
    All = Small | Bulk,
}
