using System.Diagnostics;
using SharpFuzz;
using Wire.Fuzz;

Trace.Listeners.Clear();
Trace.Listeners.Add(new ThrowingListener());

Target target = args.ElementAtOrDefault(1) switch
{
    "datagrams" => new DatagramTarget(),
    "socket" => new SocketTarget(),
    "frames" => new FrameTarget(),
    "tickets" => new TicketTarget(),
    _ => null,
};

switch (target is null ? [] : args)
{
    case ["fuzz", _]:
        Fuzzer.OutOfProcess.Run(stream =>
        {
            using var input = new MemoryStream();
            stream.CopyTo(input);
            target.Run(input.ToArray());
        });
        return 0;
    case ["seed", _, string folder]:
        Directory.CreateDirectory(folder);
        foreach ((int index, Step[] steps) in target.Seeds.Index())
        {
            File.WriteAllBytes(Path.Combine(folder, $"seed-{index}"), Step.Encode(steps));
        }

        return 0;
    case ["replay", _, .. string[] files]:
        return Array.FindAll(files, Fails) is [] ? 0 : 1;
    default:
        Console.Error.WriteLine(
            "Usage: Wire.Fuzz fuzz TARGET | seed TARGET FOLDER | replay TARGET FILE...\n" +
            "Targets: datagrams, socket, frames, tickets. fuzz.sh does it all.");
        return 2;
}

bool Fails(string file)
{
    try
    {
        target.Run(File.ReadAllBytes(file));
        return false;
    }
    catch (Exception exception)
    {
        Console.WriteLine($"{file}\n{exception}\n");
        return true;
    }
}

/// <summary>Makes a failed Debug.Assert an exception, which either escapes or is logged.</summary>
internal sealed class ThrowingListener : DefaultTraceListener
{
    public override void Fail(string message, string detailMessage) =>
        throw new InvalidOperationException($"An assertion failed: {message}");
}
