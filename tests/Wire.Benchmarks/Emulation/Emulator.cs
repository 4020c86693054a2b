using System.Diagnostics;
using System.Runtime.InteropServices;
using System.Text.Json;

namespace Wire.Benchmarks.Emulation;

/// <summary>
/// Holds each packet of a TUN device until its bottleneck lets it arrive. It has a process to itself, so that no garbage
/// collection of the endpoints can stop it, and it allocates nothing for a packet.
/// </summary>
internal sealed partial class Emulator(TunDevice device, LinkProfile profile)
{
    public const int Mtu = 1_500;

    private const int MaxHeldPackets = 1 << 17;

    /// <summary>Reading and writing take turns, so that a burst of one does not make the other late.</summary>
    private const int Batch = 32;

    /// <summary>A wake-up for each packet of a fast link would take a core from the endpoints.</summary>
    private const double ShortestWait = 100e-6;
    private const double LongestWait = 0.1;
    private const double LateAfter = 1e-3;

    private readonly long _start = Stopwatch.GetTimestamp();
    private readonly Bottleneck _toFar = new(profile);
    private readonly Bottleneck _toNear = new(profile);
    private readonly byte[] _slots = GC.AllocateUninitializedArray<byte>(MaxHeldPackets * Mtu);
    private readonly Stack<int> _freeSlots = new(Enumerable.Range(0, MaxHeldPackets).Reverse());
    private readonly PriorityQueue<(int Slot, int Size), double> _held = new(MaxHeldPackets);
    private long _delivered;
    private long _late;
    private long _missed;
    private volatile bool _stopped;

    private double Now => (double)(Stopwatch.GetTimestamp() - _start) / Stopwatch.Frequency;

    /// <summary>The emulator's process. It answers each line of input with its counters, and ends when the input does.</summary>
    public static void Serve(string deviceName, LinkProfile profile)
    {
        using var device = new TunDevice(deviceName);
        var emulator = new Emulator(device, profile);
        emulator.TouchSlots();
        var forwarding = new Thread(emulator.Forward);
        forwarding.Start();
        while (Console.ReadLine() is not null)
        {
            Console.WriteLine(JsonSerializer.Serialize(emulator.Count()));
        }

        emulator._stopped = true;
        forwarding.Join();
    }

    [LibraryImport("libc", EntryPoint = "nice")]
    private static partial int AddToThreadNiceness(int increment);

    /// <summary>Takes the page faults for a full link now, rather than while packets are due.</summary>
    private void TouchSlots()
    {
        double bytes = profile.Megabits * 1e3 / 8 * (profile.QueueMs + profile.RoundTripMs + profile.JitterMs);
        _slots.AsSpan(0, (int)Math.Min(_slots.Length, bytes)).Clear();
    }

    private LinkCounters Count() =>
        new(_toFar.Offered, _toFar.Policed, _toFar.Overflowed, _toFar.Lost, _toFar.Waited, _delivered, _late, _missed);

    private void Forward()
    {
        // Only root may. Without it more packets are late, and the counters show that.
        _ = AddToThreadNiceness(-15);
        while (!_stopped)
        {
            DeliverDue();
            bool drained = TakeSent();
            double wait = _held.TryPeek(out _, out double due) ? due - Now : LongestWait;
            if (drained && wait > 0)
            {
                device.Wait(Math.Clamp(wait, ShortestWait, LongestWait));
            }
        }
    }

    private void DeliverDue()
    {
        double now = Now;
        for (int count = 0; count < Batch && _held.TryPeek(out (int Slot, int Size) packet, out double due) && due <= now; count++)
        {
            _held.Dequeue();
            _missed += device.TryWrite(_slots.AsSpan(packet.Slot * Mtu, packet.Size)) ? 0 : 1;
            _freeSlots.Push(packet.Slot);
            _delivered++;
            _late += now - due > LateAfter ? 1 : 0;
        }
    }

    /// <summary>Returns whether the device has no more.</summary>
    private bool TakeSent()
    {
        for (int count = 0; count < Batch; count++)
        {
            Span<byte> buffer = _slots.AsSpan(_freeSlots.Peek() * Mtu, Mtu);
            int size = device.Read(buffer);
            if (size == 0)
            {
                return true;
            }

            // The last slot stays free, to read into.
            if (_freeSlots.Count == 1)
            {
                _missed++;
            }
            else if (Host.TryTranslate(buffer[..size], out bool toFar) && (toFar ? _toFar : _toNear).Carry(size, Now) is double due)
            {
                _held.Enqueue((_freeSlots.Pop(), size), due);
            }
        }

        return false;
    }
}
