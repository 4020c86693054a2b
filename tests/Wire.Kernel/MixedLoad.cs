using System.Buffers.Binary;

namespace Wire.Kernel;

/// <summary>Numbered messages of 32 B, with every hundredth 100,000 B. Every byte follows from the number.</summary>
internal static class MixedLoad
{
    public const int Count = 20_000;

    public static byte[] Message(int number)
    {
        byte[] message = new byte[number % 100 == 99 ? 100_000 : 32];
        new Random(number).NextBytes(message);
        BinaryPrimitives.WriteInt32BigEndian(message, number);
        return message;
    }
}

/// <summary>Messages of the load that must be whole and follow one another, starting anywhere.</summary>
internal sealed class Run(string name)
{
    private int _first = -1;
    private int _count;
    private int _faults;

    public int Last { get; private set; } = -1;

    public bool IsSound => _faults == 0;

    public void Add(ReadOnlySpan<byte> message)
    {
        int number = BinaryPrimitives.ReadInt32BigEndian(message);
        bool whole = message.SequenceEqual(MixedLoad.Message(number));
        if (!whole || (_count > 0 && number != Last + 1))
        {
            _faults++;
            Console.Error.WriteLine($"Message {number} came {(whole ? "whole" : "damaged")} after message {Last}.");
        }

        (_first, Last) = (_count++ == 0 ? number : _first, number);
    }

    public void Print()
    {
        Figures.Print(name, _count);
        Figures.Print($"{name}_first", _first);
        Figures.Print($"{name}_last", Last);
        Figures.Print($"{name}_faults", _faults);
    }
}
