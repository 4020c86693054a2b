using System.Buffers.Binary;

namespace Wire.Benchmarks.Links;

internal delegate void Receiver(ReadOnlySpan<byte> payload);

/// <summary>Two connected ends of one transport, near and far, in this process.</summary>
internal abstract class Link : IDisposable
{
    /// <summary>Gets what reaches the far end, on the transport's own thread. Null makes the far end echo.</summary>
    public Receiver? AtFarEnd { get; set; }

    public Receiver AtNearEnd { get; set; } = _ => { };

    /// <summary>Sends numbered copies of a payload from the near end, as fast as the transport takes them.</summary>
    public abstract Task StreamAsync(byte[] payload, long count);

    /// <summary>Sends one message from the near end at once. It may be called from <see cref="AtNearEnd"/>.</summary>
    public abstract void Send(byte[] payload);

    public abstract void Dispose();

    protected static void Number(byte[] payload, long number) => BinaryPrimitives.WriteInt64LittleEndian(payload, number);
}

internal sealed record Contender(string Name, Func<Task<Link>> Open);
