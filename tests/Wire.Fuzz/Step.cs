namespace Wire.Fuzz;

/// <summary>One step of an input: a code, a length byte and a body. Any bytes are a list of steps.</summary>
internal readonly record struct Step(int Code, params byte[] Body)
{
    private const int MaxSteps = 96;

    /// <summary>A byte of the body, or 0 past its end.</summary>
    public int this[int index] => index < Body.Length ? Body[index] : 0;

    /// <summary>The first byte as a time: from nothing to 16 s, finer at the short end.</summary>
    public long Duration => this[0] * this[0] * 250L;

    public static IEnumerable<Step> Decode(byte[] input)
    {
        for (int count = 0, at = 0; count < MaxSteps && at + 2 <= input.Length; count++)
        {
            int end = Math.Min(input.Length, at + 2 + input[at + 1]);
            yield return new Step(input[at], input[(at + 2)..end]);
            at = end;
        }
    }

    public static byte[] Encode(Step[] steps) =>
        [.. steps.SelectMany(step => (byte[])[(byte)step.Code, checked((byte)step.Body.Length), .. step.Body])];

    /// <summary>Valid bytes with the body mixed in, so that a short body is a small damage.</summary>
    public byte[] Damage(byte[] valid)
    {
        byte[] damaged = [.. valid];
        for (int index = 0; index + 1 < Body.Length; index += 2)
        {
            damaged[Body[index] % damaged.Length] ^= Body[index + 1];
        }

        return damaged;
    }
}
