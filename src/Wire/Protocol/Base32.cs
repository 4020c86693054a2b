using System.Text;

namespace Wire.Protocol;

/// <summary>The base 32 of RFC 4648, in lower case and without padding.</summary>
internal static class Base32
{
    private const string Alphabet = "abcdefghijklmnopqrstuvwxyz234567";

    public static string Encode(ReadOnlySpan<byte> bytes)
    {
        var text = new StringBuilder();
        int pending = 0, bits = 0;
        foreach (byte next in bytes)
        {
            pending = (pending << 8) | next;
            for (bits += 8; bits >= 5; bits -= 5)
            {
                text.Append(Alphabet[(pending >> (bits - 5)) & 31]);
            }
        }

        return (bits > 0 ? text.Append(Alphabet[(pending << (5 - bits)) & 31]) : text).ToString();
    }

    /// <summary>Null unless the text is exactly what <see cref="Encode"/> would write.</summary>
    public static byte[]? Decode(ReadOnlySpan<char> text)
    {
        byte[] bytes = new byte[text.Length * 5 / 8];
        int pending = 0, bits = 0, count = 0;
        foreach (char next in text)
        {
            int value = Alphabet.IndexOf(next);
            if (value < 0)
            {
                return null;
            }

            pending = (pending << 5) | value;
            if ((bits += 5) >= 8)
            {
                bits -= 8;
                bytes[count++] = (byte)(pending >> bits);
            }
        }

        return bits < 5 && (pending & ((1 << bits) - 1)) == 0 ? bytes : null;
    }
}
