using Wire.Primitives;

namespace Wire.Protocol;

/// <summary>
/// One step of hole punching. It earns one challenge to each candidate, and those together are less than three times
/// the size of its packet.
/// </summary>
/// <param name="Round">Tells the leader's rounds apart.</param>
/// <param name="Step">From 0. It says how far the challenges should travel.</param>
/// <param name="IsReply">It answers the leader's frame with this round and step.</param>
/// <param name="Candidates">Where its sender may be reached.</param>
internal sealed record CandidatesFrame(byte Round, byte Step, bool IsReply, Candidate[] Candidates)
{
    public const int MaxCandidates = 8;

    private const int HeaderSize = 2;
    private const int CandidateSize = 1 + Endpoint.EncodedSize;
    private const byte ReplyBit = 0x80;
    private const byte MappedBit = 1;

    /// <summary>Skips whatever follows the last whole candidate, or the last that is allowed.</summary>
    public static CandidatesFrame Read(ref FrameReader frame)
    {
        Span<byte> header = frame.Take(HeaderSize);
        var candidates = new Candidate[Math.Min(frame.Rest.Length / CandidateSize, MaxCandidates)];
        foreach (ref Candidate candidate in candidates.AsSpan())
        {
            Span<byte> bytes = frame.Take(CandidateSize);
            candidate = new Candidate(Endpoint.Read(bytes[1..]), (bytes[0] & MappedBit) != 0);
        }

        return new CandidatesFrame(header[0], (byte)(header[1] & ~ReplyBit), (header[1] & ReplyBit) != 0, candidates);
    }

    public byte[] ToBytes()
    {
        byte[] bytes = new byte[HeaderSize + (Candidates.Length * CandidateSize)];
        bytes[0] = Round;
        bytes[1] = IsReply ? (byte)(Step | ReplyBit) : Step;
        Span<byte> rest = bytes.AsSpan(HeaderSize);
        foreach (Candidate candidate in Candidates)
        {
            rest[0] = candidate.IsMapped ? MappedBit : default;
            candidate.Endpoint.Write(rest[1..]);
            rest = rest[CandidateSize..];
        }

        return bytes;
    }
}
