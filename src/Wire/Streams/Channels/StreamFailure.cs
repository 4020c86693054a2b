using Wire.Diagnostics;

namespace Wire.Streams.Channels;

/// <summary>
/// Why one direction of a stream was cut. Most disposals abort one, so the exception is made only when it is thrown.
/// </summary>
/// <param name="Cause">Null for an abort.</param>
/// <param name="Code">An abort's.</param>
/// <param name="IsLocal">This side aborted.</param>
internal sealed record StreamFailure(WireException? Cause, long Code = 0, bool IsLocal = false)
{
    private static readonly StreamFailure Disposed = new(null, Code: 0, IsLocal: true);

    public static StreamFailure Local(long code) => code == 0 ? Disposed : new(null, code, IsLocal: true);

    public static StreamFailure ByPeer(long code) => new(null, code);

    public IOException ToException(NodeAddress peer, string name)
    {
        WireException error = Cause?.Copy() ?? Errors.StreamAborted(peer, name, Code, IsLocal);
        return new IOException(error.Message, error);
    }
}
